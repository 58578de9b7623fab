"""Wan, Tuninetti and Piantanida, on `man`'s caches: min(C(K,t+1), C(K-1,t) + (e-1)·C(K-2,t)) / C(K,t).

>>> WtpCorner(files=2, users=4, order=1).rate(2)
Fraction(5, 4)
"""

from fractions import Fraction

from emulator.formulas.schemes.man import ManFormula, SubsetCorner


class WtpCorner(SubsetCorner):
    scheme = "wtp"

    def rate(self, distinct: int) -> Fraction:
        e, k, t = distinct, self.users, self.order
        mixed = Fraction((k - t) * (k - 1 + (e - 1) * (k - 1 - t)), k * (k - 1))
        return min(Fraction(k - t, t + 1), mixed)


class WtpFormula(ManFormula):
    corner = WtpCorner
