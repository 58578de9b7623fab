"""Amiri and Gündüz, at M = (N-1)/K with 2K pieces: e(1 - e/2K), or 1 if e = 1.

>>> AgCorner(files=4, users=6).rate(4)
Fraction(8, 3)
"""

from collections.abc import Iterable
from fractions import Fraction

from emulator.formulas.corner import Corner, Cost
from emulator.formulas.schemes.gomez import CflFormula


class AgCorner(Corner):
    scheme = "ag"
    has_coded_caches = True
    bounded_by_plain = False

    @property
    def memory(self) -> Fraction:
        return Fraction(self.files - 1, self.users)

    @property
    def pieces(self) -> int:
        return 2 * self.users

    @property
    def cost(self) -> Cost:
        return super().cost._replace(cache_terms=2 * self.cache_entries)

    def rate(self, distinct: int) -> Fraction:
        return Fraction(1) if distinct == 1 else distinct - Fraction(distinct**2, 2 * self.users)


class AgFormula(CflFormula):
    def usual_memory(self, files: int, users: int) -> Fraction:
        return Fraction(files - 1, users)

    def corners(self, files: int, users: int, near: Fraction | None = None) -> Iterable[Corner]:
        return [*super().corners(files, users), AgCorner(files, users)]
