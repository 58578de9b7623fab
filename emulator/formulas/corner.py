"""A corner is one construction of a centralized scheme, as its formulas describe it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import ceil, lgamma, log, log10
from typing import Any, ClassVar, NamedTuple

MOST_PIECES = 1 << 20


class Cost(NamedTuple):
    """A `Cost` counts the worst case: pieces per file, packets, the terms in them, and the terms in one cache."""

    pieces: int
    packets: int
    terms: int
    cache_terms: int


@dataclass(frozen=True)
class Corner(ABC):
    """`order` tells one scheme's corners apart, as t does for `man`."""

    files: int
    users: int
    order: Any = 0

    # This scheme's construction builds the corner.
    scheme: ClassVar[str]
    # To undo the XORs in a coded cache, a user also needs packets that are for others.
    has_coded_caches: ClassVar[bool] = False

    @property
    def bounded_by_plain(self) -> bool:
        """This says that no demands make the corner send more than uncoded caches would."""
        return True

    @property
    def name(self) -> str:
        return self.scheme

    @property
    @abstractmethod
    def memory(self) -> Fraction: ...

    @property
    @abstractmethod
    def pieces(self) -> int: ...

    @abstractmethod
    def rate(self, distinct: int) -> Fraction:
        """Return the rate when all users ask, for `distinct` different files."""

    def rate_for(self, demands: Sequence[int]) -> Fraction:
        """Return the rate for these demands, by user. On the single link only the number of distinct ones counts."""
        return self.rate(len(set(demands)))

    def rate_of_some(self, present: int) -> Fraction | None:
        """Return the rate when only so many users ask, each for another file, or None where no formula is known."""
        return self.rate(present)

    @cached_property
    def worst_rate(self) -> Fraction:
        return self.rate(min(self.files, self.users))

    @property
    def rough_point(self) -> tuple[float, float]:
        """This is (`memory`, `worst_rate`) as floats, which is quick even where the fractions are huge."""
        return float(self.memory), float(self.worst_rate)

    @property
    def log_pieces(self) -> float:
        """This is log10 of `pieces`, which is quick even where that is huge."""
        return log10(self.pieces)

    @property
    def packets(self) -> int:
        return ceil(self.worst_rate * self.pieces)

    @property
    def cache_entries(self) -> int:
        return ceil(self.memory * self.pieces)

    @property
    def cost(self) -> Cost:
        """The default assumes packets of two terms, and uncoded caches."""
        return Cost(self.pieces, self.packets, 2 * self.packets, self.cache_entries)


def log_comb(n: int, k: int) -> float:
    """Return log10 of C(n, k)."""
    return (lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)) / log(10)
