"""Maddah-Ali and Niesen, at M = tN/K with C(K,t) pieces: min(C(K,t+1), e·C(K-1,t)) / C(K,t).

>>> ManCorner(files=4, users=4, order=2).rate(4)
Fraction(2, 3)
"""

from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property
from math import ceil, comb, floor, perm

from emulator.formulas.corner import MOST_PIECES, Corner, Cost, log_comb
from emulator.formulas.formula import CornerFormula


class SubsetCorner(Corner):
    """Each file has a piece for each set of t = `order` users."""

    @property
    def name(self) -> str:
        return f"{self.scheme} (t = {self.order})"

    @cached_property
    def memory(self) -> Fraction:
        return Fraction(self.order * self.files, self.users)

    @cached_property
    def pieces(self) -> int:
        return comb(self.users, self.order)

    @property
    def log_pieces(self) -> float:
        return log_comb(self.users, self.order)

    @property
    def cost(self) -> Cost:
        return Cost(self.pieces, self.packets, max(self._terms, self.pieces * self.order), self.cache_entries)

    @property
    def _terms(self) -> int:
        return int(self.packets * (self.order + 1))

    def rate_of_some(self, present: int) -> Fraction:
        """An XOR goes for each (t+1)-set with one of them in it: (C(K,t+1) - C(K-present,t+1)) / C(K,t)."""
        k, t = self.users, self.order
        # C(K-p,t+1) / C(K,t+1) is symmetric in p and t+1, so take the shorter product.
        short, long = sorted((present, t + 1))
        without = perm(k - long, short)
        sets = perm(k, short) if without else 1
        return Fraction((k - t) * (sets - without), (t + 1) * sets)


class ManCorner(SubsetCorner):
    scheme = "man"

    def rate(self, distinct: int) -> Fraction:
        e, k, t = distinct, self.users, self.order
        return Fraction(k - t, t + 1) if e * (t + 1) >= k else Fraction(e * (k - t), k)

    @property
    def _terms(self) -> int:
        mixes_files = self.packets < comb(self.users, self.order + 1)
        return min(self.files, self.users) * self.pieces if mixes_files else super()._terms


class ManFormula(CornerFormula):
    corner: type[SubsetCorner] = ManCorner

    def corners(self, files: int, users: int, near: Fraction | None = None, first: int = 1) -> Iterable[Corner]:
        orders: Iterable[int] = range(first, users)
        if near is not None:
            orders = (first, floor(near * users / files), ceil(near * users / files))
        return [self.corner(files, users, t) for t in orders if first <= t < users]

    def small_corners(self, files: int, users: int) -> Iterable[Corner]:
        orders = [t for t in orders_near_the_ends(users) if t < users and comb(users, t) <= MOST_PIECES]
        return [self.corner(files, users, t) for t in orders]


def orders_near_the_ends(last: int) -> list[int]:
    """Return the orders near 1 and near `last`. Piece counts are binomial, so only these can be small."""
    reach = MOST_PIECES.bit_length()
    return sorted({order for order in (*range(reach), *range(last - reach, last + 1)) if 0 < order <= last})
