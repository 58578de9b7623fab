"""The two ends of every curve, (0, e) and (N, 0). Memory sharing between them is uncoded caching: e(1 - M/N).

>>> [corner.rate(3) for corner in ends(3, 10)]
[Fraction(3, 1), Fraction(0, 1)]
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from emulator.formulas.corner import Corner
from emulator.formulas.formula import CornerFormula, plain_rate


class EndCorner(Corner):
    """`order` is the share that is cached: 0 or 1."""

    scheme = "uncoded"
    pieces = 1

    @property
    def name(self) -> str:
        return "cached whole" if self.order else "uncached"

    @property
    def memory(self) -> Fraction:
        return Fraction(self.files * self.order)

    def rate(self, distinct: int) -> Fraction:
        return Fraction(0 if self.order else distinct)


def ends(files: int, users: int) -> list[Corner]:
    return [EndCorner(files, users, 0), EndCorner(files, users, 1)]


class UncodedFormula(CornerFormula):
    takes_unequal_caches = True
    codes = False
    serves_viewers = True

    def unequal_rate(self, shares: Sequence[Fraction], demands: Sequence[int]) -> Fraction:
        return plain_rate(shares, demands)

    def corners(self, files: int, users: int, near: Fraction | None = None) -> Iterable[Corner]:
        return ()
