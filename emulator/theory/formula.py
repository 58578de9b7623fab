"""What a scheme can do. The planner asks these questions, so that it needs no scheme's name."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from fractions import Fraction

from emulator.theory.corner import Corner
from emulator.theory.envelope import Share
from emulator.theory.shared_caches import over_rounds


class Formula:
    needs_many_users = False
    needs_popularity = False
    takes_unequal_caches = False
    # Whether its caches change with the requests as they come.
    learns = False
    # Whether a run can come out ahead of every cache that does not code.
    codes = True
    # Whether the seed decides what its caches hold.
    is_random = False
    # The first is the default.
    policies: tuple[str, ...] = ("batch",)

    def usual_memory(self, files: int, users: int) -> Fraction:
        """The point that the scheme was designed for."""
        return Fraction(files, users)

    def unequal_rate(self, shares: Sequence[Fraction], demands: Sequence[int]) -> Fraction | None:
        """For caches of these shares of the library, each with its demand. None where no formula is known."""
        return None


class CornerFormula(Formula, ABC):
    """A centralized scheme: constructions at some cache sizes, and memory sharing between them."""

    @abstractmethod
    def corners(self, files: int, users: int, near: Fraction | None = None) -> Iterable[Corner]:
        """Its own, without the two ends. With `near`, those far from that memory may be left out."""

    def small_corners(self, files: int, users: int) -> Iterable[Corner]:
        """At least those with few enough pieces to run, without listing a million others."""
        return self.corners(files, users)


class Chooser(Formula, ABC):
    """A centralized scheme that picks among the built-in arrays, and the corners of the schemes in `also`."""

    also: tuple[CornerFormula, ...] = ()
    # Whether it goes by the bytes on the wire even within a budget of pieces.
    counts_headers = False

    @abstractmethod
    def unlimited(self, files: int, users: int, memory: Fraction) -> list[Share]:
        """Its choice for F → ∞ and any number of pieces."""


class RandomFormula(Formula, ABC):
    """A decentralized scheme. Its rates are for F → ∞."""

    takes_unequal_caches = True
    is_random = True

    @abstractmethod
    def coded_rate(self, users: int, share: Fraction, distinct: int) -> Fraction:
        """What its XORs take, for 0 < share < 1."""

    def rate(self, users: int, share: Fraction, distinct: int) -> Fraction:
        """`share` is q = M/N. Dense combinations go instead of the XORs where they are fewer."""
        dense = distinct * (1 - share)
        return dense if share in (0, 1) else min(self.coded_rate(users, share, distinct), dense)

    def shared_rate(self, share: Fraction, loads: Sequence[int], distinct: int) -> Fraction | None:
        """For shared caches with so many different demands each. It holds if no two caches want one file."""
        return over_rounds(loads, lambda some: self.rate(some, share, some)) if sum(loads) == distinct else None


def leaders_of(shares: Sequence[Fraction], demands: Sequence[int]) -> list[Fraction]:
    """The smallest cache among those who want each file, in rising order."""
    smallest: dict[int, Fraction] = {}
    for share, file in sorted(zip(shares, demands, strict=True)):
        smallest.setdefault(file, share)
    return list(smallest.values())


def plain_rate(shares: Sequence[Fraction], demands: Sequence[int]) -> Fraction:
    """Each file once, less what the smallest cache that wants it holds."""
    return sum((1 - share for share in leaders_of(shares, demands)), Fraction(0))
