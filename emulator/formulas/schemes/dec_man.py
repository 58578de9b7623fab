"""Maddah-Ali and Niesen's decentralized scheme: (1-q)/q · (1 - (1-q)^K). With leaders only, e replaces K.

For shares q(1) ≤ ... ≤ q(K) it is the sum over i of (1-q(1))···(1-q(i)) (Wang, Li, Tian and Liu).
`dec-wtp` saves C(K-1,t+1) - (e-1)·C(K-2,t) packets at each level t where that is positive.

>>> DecManFormula().rate(users=5, share=Fraction(1, 3), distinct=3)
Fraction(422, 243)
>>> DecWtpFormula().rate(users=5, share=Fraction(1, 3), distinct=3)
Fraction(358, 243)
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate
from operator import mul

from emulator.formulas.formula import RandomFormula, leaders_of, plain_rate


class DecManFormula(RandomFormula):
    def coded_rate(self, users: int, share: Fraction, distinct: int) -> Fraction:
        return (1 - share) / share * (1 - (1 - share) ** users)

    def unequal_rate(self, shares: Sequence[Fraction], demands: Sequence[int]) -> Fraction:
        return min(self._unequal_coded_rate(sorted(shares), leaders_of(shares, demands)), plain_rate(shares, demands))

    def _unequal_coded_rate(self, shares: list[Fraction], leaders: list[Fraction]) -> Fraction:
        return sum(accumulate((1 - share for share in shares), mul), Fraction(0))


class DecYmaFormula(RandomFormula):
    def coded_rate(self, users: int, share: Fraction, distinct: int) -> Fraction:
        return DecManFormula().coded_rate(distinct, share, distinct)


class DecWtpFormula(RandomFormula):
    def coded_rate(self, users: int, share: Fraction, distinct: int) -> Fraction:
        return DecManFormula().coded_rate(users, share, distinct) - _saving(users, share, distinct)


def _saving(k: int, q: Fraction, e: int) -> Fraction:
    held, missed = q.numerator, q.denominator - q.numerator
    total, weight, t = 0, 1, 0  # `weight` is C(K-2,t)·held^t.
    while t <= k - 2 and (e - 1) * (t + 1) < k - 1:
        total = total * missed + weight * (k - 1) // (t + 1) - (e - 1) * weight
        weight = weight * (k - 2 - t) // (t + 1) * held
        t += 1
    return Fraction(total * missed ** (k - t + 1), q.denominator**k)
