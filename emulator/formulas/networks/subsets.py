"""Λ caches, and a user for each r of them. At M = tN/Λ: C(Λ, t+r) / C(Λ, t), by Muralidhar, Katyal and Rajan.

>>> [str(corner.distinct_rate) for corner in EverySubset(users=15, size=2).coded(files=15, memory=Fraction(5))]
['15', '10/3', '1', '3/10', '1/15', '0', '0']
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import combinations
from math import comb

from emulator.errors import InputError
from emulator.formulas.networks.base import NetworkWithConstructions, array_corner
from emulator.formulas.networks.corners import NetworkCorner, Spread, orders_to_try, spread
from emulator.formulas.schemes.arrays import GENERATION, Shape


@dataclass(frozen=True)
class EverySubset(NetworkWithConstructions):
    """The users are in the dictionary's order: {0,1}, {0,2}, ..., {1,2}, ..."""

    kind = "subsets"
    takes_classes = True

    def __post_init__(self) -> None:
        if (users := comb(self.caches, self.size)) != self.users:
            raise InputError(
                f"users: {self.name} has a user for each {self.size} of the caches, and no number of them makes "
                f"{self.users:,}; give caches in place of users ({self.caches:,} make {users:,})"
            )

    @cached_property
    def caches(self) -> int:
        counts = range(self.size, self.size + self.users + 1)
        return counts[bisect_left(counts, self.users, key=lambda count: comb(count, self.size))]

    def reads(self, user: int) -> Sequence[int]:
        return self._sets[user]

    @cached_property
    def _sets(self) -> list[tuple[int, ...]]:
        return list(combinations(range(self.caches), self.size))

    def coded(self, files: int, memory: Fraction) -> list[NetworkCorner]:
        enough = self.caches - self.size + 1
        orders = orders_to_try(enough - 1, memory * self.caches / files)
        ends = [self._spread(files, copies) for copies in sorted({0, enough, self.caches})]
        return [ends[0], *(self._coded(files, order) for order in orders), *ends[1:]]

    def plain(self, files: int, memory: Fraction) -> list[Spread]:
        orders = orders_to_try(self.caches - self.size + 1, memory * self.caches / files)
        return [self._spread(files, copies) for copies in sorted({0, *orders, self.caches})]

    def _coded(self, files: int, order: int) -> NetworkCorner:
        pieces, unread = comb(self.caches, order), comb(self.caches - self.size, order)
        shape = Shape(self.users, pieces, pieces - unread, comb(self.caches, order + self.size))
        lacks, held = Fraction(unread, pieces) if pieces <= GENERATION else None, Fraction(order, self.caches)
        return array_corner(files, f"subsets (t = {order})", ("by_sets", order), held, shape, lacks)

    def _spread(self, files: int, copies: int) -> Spread:
        """A piece is lacking for each user who reads none of its holders."""
        return spread(files, self.users, self.caches, copies, comb(self.caches - copies, self.size), self.reads)
