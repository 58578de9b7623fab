"""K caches in a ring, of which user k reads k to k+L-1. At M = tN/K: (K - tL) / (t + 1), or 0 from tL = K on.

The model is Hachem, Karamchandani and Diggavi's, as is the rule for L that divides K. The scheme is Cheng and others'.

>>> Ring(users=8, size=3).cheng(files=8, order=2).distinct_rate
Fraction(2, 3)
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import comb, gcd, lcm

from emulator.errors import InputError
from emulator.formulas.networks.base import NetworkWithConstructions, array_corner
from emulator.formulas.networks.corners import NetworkCorner, Spread, lacking_share, man_array, orders_to_try, spread
from emulator.formulas.schemes.arrays import GENERATION, ArrayCorner, Shape


@dataclass(frozen=True)
class Ring(NetworkWithConstructions):
    kind = "ring"
    takes_classes = True

    def __post_init__(self) -> None:
        if self.size > self.users:
            raise InputError(f"network: {self.name} has only K = {self.users} caches to read; lower L or raise users")

    @property
    def columns(self) -> int | None:
        return None if self.users % self.size else self.users // self.size

    def reads(self, user: int) -> Sequence[int]:
        return [(user + step) % self.users for step in range(self.size)]

    def coded(self, files: int, memory: Fraction) -> list[NetworkCorner]:
        enough = -(-self.users // self.size)
        orders = orders_to_try(enough - 1, memory * self.users / files)
        ends = [self._spread(files, copies) for copies in sorted({0, enough, self.users})]
        return [ends[0], *(self.cheng(files, order) for order in orders), *ends[1:]]

    def plain(self, files: int, memory: Fraction) -> list[Spread]:
        """K - tL is a straight line, so only its ends are corners."""
        listed = {0, self.users // self.size, -(-self.users // self.size), self.users}
        return [self._spread(files, copies) for copies in sorted(listed)]

    def further(self, files: int, memory: Fraction) -> list[NetworkCorner]:
        """List the cyclic placement for each t: with K pieces, and cut finer so that every packet has the full gain."""
        found = []
        for order in orders_to_try((self.users - 1) // self.size, memory * self.users / files) if self.size > 1 else ():
            blocks = _blocks(self.users, self.users - order * self.size)
            finest = lcm(*(together // gcd(together, self.users) for count, together in blocks if count))
            found += [self.cyclic(files, order, cuts) for cuts in sorted({1, finest})]
        return found

    def cyclic(self, files: int, order: int, cuts: int) -> NetworkCorner:
        """Each user reads tL pieces in a row, of K round a circle.

        >>> Ring(users=8, size=7).cyclic(files=8, order=1, cuts=1).distinct_rate
        Fraction(1, 8)
        """
        pieces, read = self.users * cuts, order * self.size
        symbols = sum(count * -(-pieces // together) for count, together in _blocks(self.users, self.users - read))
        lacks = 1 - Fraction(read, self.users) if self.users <= GENERATION else None
        shape, held = Shape(self.users, pieces, read * cuts, symbols), Fraction(order, self.users)
        return array_corner(files, f"cyclic (t = {order})", ("cyclic", order, cuts), held, shape, lacks)

    def cheng(self, files: int, order: int) -> NetworkCorner:
        name, users = f"ring (t = {order})", self.users
        if self.columns:  # This has the same rate, in fewer pieces.
            return replace(self.from_array(files, man_array(self.columns, order)), name=name)
        inner, read = users - order * (self.size - 1), order * self.size
        shape = Shape(users, users * comb(inner, order), read * comb(inner, order), users * comb(inner, order + 1))
        lacks = 1 - Fraction(read, users) if users <= GENERATION else None
        return array_corner(files, name, ("cheng", order), Fraction(order, users), shape, lacks)

    def from_array(self, files: int, array: ArrayCorner) -> NetworkCorner:
        """A file has L parts, and every L-th cache holds of the same one. The array runs L times for each part."""
        parts, (_, pieces, stars, symbols) = self.size, array.shape
        shape = Shape(self.users, parts * pieces, parts * stars, parts * parts * symbols)
        name, held = f"{array.name} in {parts} parts", Fraction(stars, shape.pieces)
        return array_corner(files, name, ("in_parts", array), held, shape, lacking_share(array))

    def _spread(self, files: int, copies: int) -> Spread:
        return spread(files, self.users, self.users, copies, max(0, self.users - copies * self.size), self.reads)


def _blocks(users: int, lacking: int) -> list[tuple[int, int]]:
    """Return (how many, blocks in a packet) for the pairs of diagonals, and then for the middle diagonal.

    `RingTopology.cyclic` builds the array, and says what a block is.
    """
    return [(lacking // 2, users // (lacking + 1)), (lacking % 2, 2 * users // (lacking + 1))]
