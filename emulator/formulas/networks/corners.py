"""Corners on a network. Their `memory` is that of one cache, however many a user reads."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from math import ceil, floor, gcd
from operator import or_

from emulator.formulas.corner import Corner, Cost
from emulator.formulas.schemes.arrays import ArrayCorner, Recipe, Shape
from emulator.formulas.schemes.man import orders_near_the_ends

# Up to so many corners, all are listed.
_FEW = 255

# This has the users, from 0, who want each file.
UsersByFile = Mapping[int, Sequence[int]]


@dataclass(frozen=True, kw_only=True)
class NetworkCorner(Corner):
    """`order` is the name of its topology's method that builds it, and then that method's arguments.

    `distinct_rate` is for demands that all differ. `lacks` is the share of a file that each user lacks, if dense
    combinations can send a file to all who want it in just that much. `shape` is its array, as the users see it.
    """

    name: str = ""
    memory: Fraction = Fraction(0)
    pieces: int = 1
    distinct_rate: Fraction
    lacks: Fraction | None = None
    shape: Shape | None = None

    def rate(self, distinct: int) -> Fraction:
        """The files are dealt to the users in turn."""
        if distinct == self.users:
            return self.distinct_rate
        return self.rate_for([user % distinct for user in range(self.users)])

    def rate_for(self, demands: Sequence[int]) -> Fraction:
        return self.distinct_rate if self.lacks is None else min(self.distinct_rate, len(set(demands)) * self.lacks)

    def mirror_rate(self, demands: Sequence[int], own: range) -> Fraction | None:
        """Return what a mirror sends to its `own` users, or None where no formula is known."""
        return None

    @property
    def cost(self) -> Cost:
        """The corner is built as an array with a cell for each piece and user."""
        packets = ceil(self.distinct_rate * self.pieces)
        return Cost(self.pieces, packets, self.users * self.pieces, self.cache_entries)


@dataclass(frozen=True, kw_only=True)
class PlainCorner(NetworkCorner):
    """No packet combines two files."""

    @abstractmethod
    def by_file(self, groups: UsersByFile) -> dict[int, Fraction]:
        """Return what it takes to send each file, in files of its own size."""

    def rate_for(self, demands: Sequence[int]) -> Fraction:
        return sum(self.by_file(groups_of(demands)).values(), Fraction(0))


@dataclass(frozen=True, kw_only=True)
class Spread(PlainCorner):
    """Each cache holds the next `run` pieces round a circle, so that neighbours hold different ones.

    A piece goes out once if any user who wants its file reads no cache that holds it.
    """

    run: int
    reads: Callable[[int], Iterable[int]] = field(compare=False)

    def by_file(self, groups: UsersByFile) -> dict[int, Fraction]:
        return {file: 1 - Fraction(self._read_by_all(users), self.pieces) for file, users in groups.items()}

    def _read_by_all(self, users: Sequence[int]) -> int:
        common = (1 << self.pieces) - 1
        for user in users:
            if not (common := common & reduce(or_, map(self._bits_of, self.reads(user)))):
                break
        return common.bit_count()

    def _bits_of(self, cache: int) -> int:
        bits = ((1 << self.run) - 1) << cache * self.run % self.pieces
        return bits | bits >> self.pieces


def spread(
    files: int, users: int, caches: int, copies: int, rate: int, reads: Callable[[int], Iterable[int]]
) -> Spread:
    """Each piece is in `copies` of the caches. `rate` is for demands that all differ."""
    common = gcd(caches, copies)
    return Spread(
        files,
        users,
        ("spread", copies),
        name={0: "uncached", caches: "cached whole"}.get(copies, f"plain (t = {copies})"),
        memory=Fraction(files * copies, caches),
        pieces=caches // common,
        distinct_rate=Fraction(rate),
        run=copies // common,
        reads=reads,
    )


@dataclass(frozen=True, kw_only=True)
class GivenArray(ArrayCorner):
    """A `GivenArray` is a researcher's own, with its `Shape` as `order`. `gains` counts symbols by their cells.

    `held` is the share of its rows that the fullest cache holds.
    """

    gains: tuple[tuple[int, int], ...]
    held: Fraction
    name = "pda"
    bounded_by_plain = False
    shape_is_exact = True

    @property
    def shape(self) -> Shape:
        shape: Shape = self.order
        return shape


def man_array(columns: int, order: int) -> ArrayCorner:
    return ArrayCorner(columns, columns, Recipe("subsets", (columns, 1, order, 0), columns, False))


def lacking_share(array: ArrayCorner) -> Fraction | None:
    return 1 - Fraction(array.shape.stars, array.pieces) if array.bounded_by_plain else None


def orders_to_try(last: int, near: Fraction) -> list[int]:
    """Return the orders from 1 to `last`. Of many, it keeps those beside `near` and those with few pieces."""
    listed = range(1, last + 1) if last <= _FEW else {*orders_near_the_ends(last), floor(near), ceil(near)}
    return sorted(order for order in listed if 1 <= order <= last)


def groups_of(demands: Sequence[int]) -> UsersByFile:
    groups = defaultdict(list)
    for user, file in enumerate(demands):
        groups[file].append(user)
    return groups
