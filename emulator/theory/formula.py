"""What a scheme can do. Nothing outside its own files and the list of schemes knows a scheme by name."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from fractions import Fraction

from emulator.theory.corner import Corner


class Formula:
    needs_many_users = False
    # The first is the default.
    policies: tuple[str, ...] = ("batch",)

    def usual_memory(self, files: int, users: int) -> Fraction:
        """The point that the scheme was designed for."""
        return Fraction(files, users)


class CornerFormula(Formula, ABC):
    """A centralized scheme: constructions at some cache sizes, and memory sharing between them."""

    @abstractmethod
    def corners(self, files: int, users: int, near: Fraction | None = None) -> Iterable[Corner]:
        """Its own, without the two ends. With `near`, those far from that memory may be left out."""

    def small_corners(self, files: int, users: int) -> Iterable[Corner]:
        """At least those with few enough pieces to run, without listing a million others."""
        return self.corners(files, users)


class RandomFormula(Formula, ABC):
    """A decentralized scheme. Its rates are for endless files."""

    @abstractmethod
    def coded_rate(self, users: int, share: Fraction, distinct: int) -> Fraction:
        """What its XORs take, for 0 < share < 1."""

    def rate(self, users: int, share: Fraction, distinct: int) -> Fraction:
        """`share` is q = M/N. Dense combinations go instead of the XORs where they are fewer."""
        dense = distinct * (1 - share)
        return dense if share in (0, 1) else min(self.coded_rate(users, share, distinct), dense)
