"""Group-based decentralized caching, the paper's Theorem 2: `dec-man` less (K-e)(1-q)^K + C(K-e,2)·q(1-q)^(K-1).

For unequal caches it is Amiri, Yang and Gündüz's formula, worked out here for any demands.

>>> GbdFormula().rate(users=5, share=Fraction(1, 3), distinct=3)
Fraction(38, 27)
"""

from fractions import Fraction
from math import comb, prod

from emulator.formulas.schemes.dec_man import DecManFormula


class GbdFormula(DecManFormula):
    def coded_rate(self, users: int, share: Fraction, distinct: int) -> Fraction:
        q, k, e = share, users, distinct
        return super().coded_rate(k, q, e) - (k - e) * (1 - q) ** k - comb(k - e, 2) * q * (1 - q) ** (k - 1)

    def _unequal_coded_rate(self, shares: list[Fraction], leaders: list[Fraction]) -> Fraction:
        """This is `dec-man` with its two lowest levels sent by group. An XOR is as long as its larger cache's term."""

        def held_by_one(share: Fraction) -> Fraction:
            if share < 1:
                return by_none * share / (1 - share)
            return prod((1 - other for other in shares[:-1]), start=Fraction(1))

        by_none = prod((1 - share for share in shares), start=Fraction(1))
        everyone, leading = [held_by_one(share) for share in shares], [held_by_one(share) for share in leaders]
        all_pairs, leader_pairs = (sum(i * size for i, size in enumerate(sizes)) for sizes in (everyone, leading))
        chains = len(leaders) * (sum(everyone) - sum(leading))
        saved = (len(shares) - len(leaders)) * by_none + all_pairs - leader_pairs - chains
        return super()._unequal_coded_rate(shares, leaders) - saved


class AdaptiveFormula(GbdFormula):
    """`adaptive` has no formula of its own, and is set beside `gbd`'s."""

    policies = ("deadline", "batch")
    serves_viewers = True
