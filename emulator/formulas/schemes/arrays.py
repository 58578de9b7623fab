"""Placement delivery arrays with few pieces. An array (K, F, Z, S) has M/N = Z/F and rate S/F.

The families were rebuilt from their known rates and checked by counting, without their papers at hand.

>>> parity(q=2, z=1, m=2)
Shape(users=6, pieces=4, stars=2, symbols=4)
"""

from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from math import comb, gcd
from typing import NamedTuple

from emulator.formulas.corner import Corner, Cost
from emulator.formulas.envelope import Share, on_envelope
from emulator.formulas.formula import Chooser
from emulator.formulas.schemes.man import ManFormula
from emulator.formulas.schemes.uncoded import ends

# Dense combinations are exact over at most this many pieces at a time.
GENERATION = 256


class Shape(NamedTuple):
    users: int
    pieces: int
    stars: int
    symbols: int


def parity(q: int, z: int, m: int) -> Shape:
    """Here M/N = z/q and R = (q-z) / ⌊(q-1)/(q-z)⌋ (Yan, Cheng, Tang and Chen; Cheng, Jiang, Yan and Tang)."""
    layers = (q - 1) // (q - z)
    return Shape(q * (m + 1), layers * q**m, layers * z * q ** (m - 1), (q - z) * q**m)


def words(q: int, t: int, m: int) -> Shape:
    """This family has M/N = 1 - (1-1/q)^t and R = (q-1)^t (Shangguan, Zhang and Ge; Cheng, Wang, Zhong and Wang)."""
    pieces = q ** (m - 1)
    return Shape(comb(m, t) * q**t, pieces, pieces - (q - 1) ** t * q ** (m - 1 - t), (q - 1) ** t * pieces)


def subsets(m: int, a: int, b: int, c: int) -> Shape:
    """This is the family of Yan, Tang, Chen and Cheng. With a = 1 and c = 0 it is `man`."""
    differing, pieces = a + b - 2 * c, comb(m, b)
    symbols = comb(m, differing) * min(comb(m - differing, c), comb(differing, a - c))
    return Shape(comb(m, a), pieces, pieces - comb(a, c) * comb(m - a, b - c), symbols)


FAMILIES: dict[str, tuple[Callable[..., Shape], str]] = {
    "parity": (parity, "qzm"),
    "words": (words, "qtm"),
    "subsets": (subsets, "mabc"),
}


class Recipe(NamedTuple):
    """A `Recipe` names a family's array of `columns` users, and says whether it is stretched to K users or copied."""

    family: str
    parameters: tuple[int, ...]
    columns: int
    stretched: bool


def fitted(recipe: Recipe, base: Shape, users: int) -> Shape:
    """Stretching keeps the rate per user, with more pieces. Copies keep the pieces."""
    if recipe.stretched:
        common = gcd(base.users, users)
        layers = base.users // common
        return Shape(users, base.pieces * layers, base.stars * layers, base.symbols * users // common)
    copies, rest = divmod(users, base.users)
    return Shape(users, base.pieces, base.stars, copies * base.symbols + _symbols_in(recipe, base, rest))


def _symbols_in(recipe: Recipe, base: Shape, columns: int) -> int:
    """Count the symbols in the first columns. That is exact for `parity` and `man`, and otherwise an upper bound."""
    if recipe.family == "parity":
        q, z, _ = recipe.parameters
        digits = min(q, columns + ((q - 1) // (q - z) - 1) * min(columns, q - z))
        return base.symbols * digits // q
    if _is_man(recipe):
        return base.symbols - comb(base.users - columns, recipe.parameters[2] + 1)
    return base.symbols if columns else 0


def _is_man(recipe: Recipe) -> bool:
    return recipe.family == "subsets" and recipe.parameters[1::2] == (1, 0)


def mixes_evenly(recipe: Recipe, base: Shape) -> bool:
    """Say whether the array's pieces fall into generations of which all users hold the same share."""
    if recipe.family == "parity":
        return min(base.pieces, 2 * recipe.parameters[0]) <= GENERATION
    return base.pieces <= GENERATION or (
        recipe.family == "subsets" and recipe.parameters[1] == 1 and base.users <= GENERATION
    )


class ArrayCorner(Corner):
    """`order` is a `Recipe`."""

    scheme = "arrays"

    @cached_property
    def _base(self) -> Shape:
        return FAMILIES[self.order.family][0](*self.order.parameters)

    @cached_property
    def shape(self) -> Shape:
        return fitted(self.order, self._base, self.users)

    @property
    def shape_is_exact(self) -> bool:
        """The shape is not exact where dropping spare columns may have taken some symbols along."""
        whole = self.order.stretched or self.users % self.order.columns == 0
        return bool(whole or self.order.family == "parity" or _is_man(self.order))

    def with_symbols(self, symbols: int) -> "ArrayCorner":
        counted = ArrayCorner(self.files, self.users, self.order)
        vars(counted)["shape"] = self.shape._replace(symbols=symbols)
        return counted

    @property
    def bounded_by_plain(self) -> bool:
        return mixes_evenly(self.order, self._base)

    @property
    def name(self) -> str:
        family, parameters, columns, stretched = self.order
        listed = ", ".join(f"{letter} = {value}" for letter, value in zip(FAMILIES[family][1], parameters, strict=True))
        copies = -(-self.users // columns)
        return ("stretched " if stretched else f"{copies} × " if copies > 1 else "") + f"{family} ({listed})"

    @cached_property
    def memory(self) -> Fraction:
        return Fraction(self.files * self.shape.stars, self.pieces)

    @property
    def pieces(self) -> int:
        return self.shape.pieces

    @property
    def cost(self) -> Cost:
        _, pieces, stars, symbols = self.shape
        return Cost(pieces, symbols, self.users * (pieces - stars), self.files * stars)

    def rate(self, distinct: int) -> Fraction:
        _, pieces, stars, symbols = self.shape
        return Fraction(min(symbols, distinct * (pieces - stars)) if self.bounded_by_plain else symbols, pieces)

    def rate_of_some(self, present: int) -> Fraction | None:
        return self.rate(present) if present == self.users else None


class ArraysFormula(Chooser):
    def unlimited(self, files: int, users: int, memory: Fraction) -> list[Share]:
        """No array beats `man`'s, whatever its pieces."""
        return on_envelope([*ends(files, users), *ManFormula().corners(files, users)], memory)
