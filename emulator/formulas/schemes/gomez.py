"""Gómez-Vilardebó, at M = N/(Kg) with K·C(N-1,g-1) pieces: e - e(e+1)/(K(g+1)) · C(e-1,g-1)/C(N-1,g-1).

With g = N it is Chen, Fan and Letaief's scheme, `cfl`.

>>> CflCorner(files=3, users=10, order=3).rate(3)
Fraction(27, 10)
"""

from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property
from math import comb, log10

from emulator.formulas.corner import Corner, Cost, log_comb
from emulator.formulas.formula import CornerFormula
from emulator.formulas.schemes.man import orders_near_the_ends


class GomezCorner(Corner):
    scheme = "gomez"
    has_coded_caches = True
    bounded_by_plain = False

    @property
    def name(self) -> str:
        return f"gomez (g = {self.order})"

    @cached_property
    def memory(self) -> Fraction:
        return Fraction(self.files, self.users * self.order)

    @cached_property
    def pieces(self) -> int:
        return self.users * comb(self.files - 1, self.order - 1)

    @property
    def log_pieces(self) -> float:
        return log10(self.users) + log_comb(self.files - 1, self.order - 1)

    @property
    def cost(self) -> Cost:
        return super().cost._replace(cache_terms=self.cache_entries * self.order)

    def rate(self, distinct: int) -> Fraction:
        e, g = distinct, self.order
        if e == self.files:
            return e - Fraction(e * (e + 1), (g + 1) * self.users)
        saved = e * (e + 1) * comb(e - 1, g - 1)
        return e - Fraction(saved, (g + 1) * self.pieces) if saved else Fraction(e)


class CflCorner(GomezCorner):
    scheme = "cfl"
    name = "cfl"


class GomezFormula(CornerFormula):
    needs_many_users = True

    def corners(self, files: int, users: int, near: Fraction | None = None) -> Iterable[Corner]:
        orders: Iterable[int] = range(1, files + 1)
        if near is not None:
            below = int(files / (users * near)) if near else files
            orders = {g for g in (1, below, below + 1, files) if 1 <= g <= files}
        return [GomezCorner(files, users, g) for g in orders]

    def small_corners(self, files: int, users: int) -> Iterable[Corner]:
        return [(CflCorner if g == files else GomezCorner)(files, users, g) for g in orders_near_the_ends(files)]


class CflFormula(CornerFormula):
    needs_many_users = True

    def usual_memory(self, files: int, users: int) -> Fraction:
        return Fraction(1, users)

    def corners(self, files: int, users: int, near: Fraction | None = None) -> Iterable[Corner]:
        return [CflCorner(files, users, files)] if files <= users else []
