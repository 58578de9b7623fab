"""Yu, Maddah-Ali and Avestimehr, on `man`'s caches: (C(K,t+1) - C(K-e,t+1)) / C(K,t).

>>> YmaCorner(files=2, users=4, order=1).rate(2)
Fraction(5, 4)
"""

from fractions import Fraction

from emulator.formulas.corner import log_comb
from emulator.formulas.schemes.man import ManFormula, SubsetCorner


class YmaCorner(SubsetCorner):
    scheme = "yma"

    def rate(self, distinct: int) -> Fraction:
        return self.rate_of_some(distinct)

    @property
    def rough_point(self) -> tuple[float, float]:
        k, t, others = self.users, self.order, max(0, self.users - self.files)
        leaderless = 10 ** (log_comb(others, t + 1) - log_comb(k, t + 1)) if others > t else 0
        return t * self.files / k, (k - t) / (t + 1) * (1 - leaderless)


class YmaFormula(ManFormula):
    corner = YmaCorner
