"""Group-based decentralized caching, the paper's Theorem 2: `dec-man` less (K-e)(1-q)^K + C(K-e,2)·q(1-q)^(K-1).

>>> Gbd().rate(users=5, share=Fraction(1, 3), distinct=3)
Fraction(38, 27)
"""

from fractions import Fraction
from math import comb

from emulator.theory.formulas.dec_man import DecMan


class Gbd(DecMan):
    def coded_rate(self, users: int, share: Fraction, distinct: int) -> Fraction:
        q, k, e = share, users, distinct
        return super().coded_rate(k, q, e) - (k - e) * (1 - q) ** k - comb(k - e, 2) * q * (1 - q) ** (k - 1)


class Adaptive(Gbd):
    """It has no formula of its own, and is set beside `gbd`'s."""

    policies = ("deadline", "batch")
