"""`wtp` at every level: `dec-man` less C(K-1,t+1) - (e-1)·C(K-2,t) packets at each level t where that is positive.

>>> DecWtpFormula().rate(users=5, share=Fraction(1, 3), distinct=3)
Fraction(358, 243)
"""

from fractions import Fraction

from emulator.formulas.formula import RandomFormula
from emulator.formulas.schemes.dec_man import DecManFormula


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
