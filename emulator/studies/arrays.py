"""An array's figures beside the built-in ones', with no run."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from emulator.errors import InputError
from emulator.formulas import sharing
from emulator.formulas.array_search import worthwhile
from emulator.formulas.corner import Corner, Cost
from emulator.formulas.envelope import shared_rate
from emulator.formulas.networks.antennas import Antennas
from emulator.formulas.schemes.arrays import ArrayCorner, Shape
from emulator.plan import limits
from emulator.plan.networks import shape_of, topology_of
from emulator.schemes.arrays import BuiltArray
from emulator.schemes.pda import STAR, Pda


class ArrayFigures(NamedTuple):
    """`share` is M/N. Two arrays that share the memory have no `shape`, and `pieces` is the sum of both."""

    name: str
    pieces: int
    share: Fraction
    rate: Fraction
    shape: Shape | None

    @classmethod
    def of(cls, name: str, shape: Shape) -> "ArrayFigures":
        return cls(
            name, shape.pieces, Fraction(shape.stars, shape.pieces), Fraction(shape.symbols, shape.pieces), shape
        )

    def costs(self) -> tuple[Fraction, int, Fraction]:
        return self.rate, self.pieces, self.share

    def is_no_worse_than(self, other: "ArrayFigures") -> bool:
        return self.rate <= other.rate and self.pieces <= other.pieces and self.share <= other.share


def coding_gain(shape: Shape) -> Fraction | None:
    """Return how many users a symbol serves on average, or None if nothing is sent."""
    return Fraction(shape.users * (shape.pieces - shape.stars), shape.symbols) if shape.symbols else None


def rivals_of(own: ArrayFigures, antennas: int) -> list[ArrayFigures]:
    """Return the built-in arrays with no more rate, pieces or memory, the least rate first."""
    assert own.shape is not None
    users = own.shape.users
    found = [figures for figures, _ in _built_in(users, own.share, own.pieces, antennas)]
    if antennas == 1 and len(pair := sharing.split("arrays", users, users, own.share * users, own.pieces)) > 1:
        name, pieces = " + ".join(corner.name for corner, _ in pair), sum(corner.pieces for corner, _ in pair)
        found.append(ArrayFigures(name, pieces, own.share, shared_rate(pair, users), None))
    distinct = {each.costs(): each for each in reversed(found) if each.is_no_worse_than(own)}
    return [distinct[costs] for costs in sorted(distinct)]


def best_built_in(users: int, share: Fraction, most_pieces: int, antennas: int) -> tuple[ArrayFigures, Pda]:
    """Return the array with the least rate, and then the fewest pieces, that needs no more memory."""
    found = [pair for pair in _built_in(users, share, most_pieces, antennas) if pair[0].pieces <= most_pieces]
    figures, corner = min(found, key=lambda pair: pair[0].costs())
    if passed := limits.excess(Cost(figures.pieces, 0, users * figures.pieces, 0), 1, users):
        raise InputError(f"max_pieces: the best array, {figures.name}, has {passed}; lower max_pieces")
    return figures, _built(corner, users, figures.share, antennas)


def _built_in(users: int, share: Fraction, pieces: int, antennas: int) -> Iterator[tuple[ArrayFigures, Corner | None]]:
    """Yield the built-in arrays that need no more memory. The two arrays of one row have no corner."""
    yield ArrayFigures.of("uncached", Shape(users, 1, 0, -(-users // antennas))), None
    if share == 1:
        yield ArrayFigures.of("cached whole", Shape(users, 1, 1, 0)), None
    network = Antennas(users, antennas) if antennas > 1 else None
    for order in range(1, min(users - 1, int(share * users)) + 1) if network else ():
        if network and (family := network.zero_forced(users, order)).shape:
            yield ArrayFigures.of(family.name, family.shape), family
    columns = network.columns if network else users
    for corner in worthwhile(columns, columns, float(share), pieces, False):
        if corner.memory <= share * columns:
            name = f"{corner.name}, each column {antennas} times" if network else corner.name
            yield ArrayFigures.of(name, _exact_shape(corner)._replace(users=users)), corner


def _exact_shape(corner: ArrayCorner) -> Shape:
    can_count = not corner.shape_is_exact and not limits.corner_excess(corner)
    return shape_of(BuiltArray(1, corner.users, corner.order)) if can_count else corner.shape


def _built(corner: Corner | None, users: int, share: Fraction, antennas: int) -> Pda:
    if corner is None:
        return Pda(1, np.full((1, users), STAR) if share else np.arange(users)[None] // antennas)
    if isinstance(corner, ArrayCorner):
        return Pda(1, BuiltArray(1, corner.users, corner.order).cells[:, np.arange(users) // antennas])
    method, *arguments = corner.order
    array: Pda = getattr(topology_of(Antennas(users, antennas)), method)(1, *arguments).array
    return array
