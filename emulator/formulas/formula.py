"""What a scheme can do. The planner asks these questions, so that it needs no scheme's name."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from fractions import Fraction

from emulator.formulas.corner import Corner
from emulator.formulas.envelope import Share
from emulator.formulas.shared_caches import over_rounds


class Formula:
    needs_many_users = False
    needs_popularity = False
    takes_unequal_caches = False
    # The caches of a scheme that learns change with the requests as they come.
    learns = False
    # Only a scheme that codes can come out ahead of every cache that does not.
    codes = True
    # The seed decides what a random scheme's caches hold.
    is_random = False
    # Such a scheme can hold titles, and send them segment by segment.
    serves_viewers = False
    # The first is the default.
    policies: tuple[str, ...] = ("batch",)

    def usual_memory(self, files: int, users: int) -> Fraction:
        return Fraction(files, users)

    def unequal_rate(self, shares: Sequence[Fraction], demands: Sequence[int]) -> Fraction | None:
        """Return the rate for caches of these shares of the library, each with its demand, if a formula is known."""
        return None


class CornerFormula(Formula, ABC):
    """A centralized scheme has constructions at some cache sizes, and shares memory between them."""

    @abstractmethod
    def corners(self, files: int, users: int, near: Fraction | None = None) -> Iterable[Corner]:
        """List the scheme's own corners, without the two ends. With `near`, those far from it may be left out."""

    def small_corners(self, files: int, users: int) -> Iterable[Corner]:
        """List at least the corners with few enough pieces to run, without listing a million others."""
        return self.corners(files, users)


class Chooser(Formula, ABC):
    """A `Chooser` picks among the built-in arrays, and the corners of the schemes in `also`."""

    also: tuple[CornerFormula, ...] = ()
    # This says that it goes by the bytes on the wire even within a budget of pieces.
    counts_headers = False

    @abstractmethod
    def unlimited(self, files: int, users: int, memory: Fraction) -> list[Share]:
        """Choose for F → ∞ and any number of pieces."""


class RandomFormula(Formula, ABC):
    """A decentralized scheme's rates are for F → ∞."""

    takes_unequal_caches = True
    is_random = True

    @abstractmethod
    def coded_rate(self, users: int, share: Fraction, distinct: int) -> Fraction:
        """Return the rate of the scheme's XORs, for 0 < share < 1."""

    def rate(self, users: int, share: Fraction, distinct: int) -> Fraction:
        """`share` is q = M/N. Dense combinations go instead of the XORs where they are fewer."""
        dense = distinct * (1 - share)
        return dense if share in (0, 1) else min(self.coded_rate(users, share, distinct), dense)

    def shared_rate(self, share: Fraction, loads: Sequence[int], distinct: int) -> Fraction | None:
        """Return the rate for shared caches with so many different demands each, if no two caches want one file."""
        return over_rounds(loads, lambda some: self.rate(some, share, some)) if sum(loads) == distinct else None


def leaders_of(shares: Sequence[Fraction], demands: Sequence[int]) -> list[Fraction]:
    """Return the smallest cache among those who want each file, in rising order."""
    smallest: dict[int, Fraction] = {}
    for share, file in sorted(zip(shares, demands, strict=True)):
        smallest.setdefault(file, share)
    return list(smallest.values())


def plain_rate(shares: Sequence[Fraction], demands: Sequence[int]) -> Fraction:
    """Return the rate of sending each file once, less what the smallest cache that wants it holds."""
    return sum((1 - share for share in leaders_of(shares, demands)), Fraction(0))
