"""Maddah-Ali and Niesen's decentralized scheme: (1-q)/q · (1 - (1-q)^K). With leaders only, e replaces K.

For shares q(1) ≤ ... ≤ q(K) it is the sum over i of (1-q(1))···(1-q(i)) (Wang, Li, Tian and Liu).

>>> DecManFormula().rate(users=5, share=Fraction(1, 3), distinct=3)
Fraction(422, 243)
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
