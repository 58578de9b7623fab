"""Combinations together with their bytes: a cache, or the packets of one broadcast."""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.rows import Plan
from emulator.coding.system import XorSystem, pack_equations
from emulator.kernels.arrays import Array
from emulator.kernels.jit import vectorized


class PlainPieces(NamedTuple):
    """`PlainPieces` lists uncoded pieces by rising term, with the address and the length of each one's bytes."""

    terms: Array
    addresses: Array
    lengths: Array


def with_sentinel(held: PlainPieces) -> PlainPieces:
    """Append an empty entry, so that a search for a term beyond all that are held still lands on an entry."""
    return PlainPieces(*(np.append(column, end) for column, end in zip(held, (2**62, 0, 0), strict=True)))


class Coded:
    """`Coded` joins a plan to its packets' bytes, which start `data`. It raises ValueError if the two do not fit."""

    def __init__(self, plan: Plan, grid: Grid, data: Array) -> None:
        for rows in (plan.xors, plan.mixes.inputs) if plan.mixes else (plan.xors,):
            if not _all_below(rows.terms, len(grid.sizes) * grid.pieces):
                raise ValueError("a combination names a piece that does not exist")
        self.plan, self.grid, bounds = plan, grid, grid.bounds(plan)
        if (size := bounds.item(-1)) > len(data):
            raise ValueError("the combinations need more bytes than there are")
        self.data = data[:size]
        self.addresses, self.lengths = _addresses_and_lengths(bounds, data)

    @classmethod
    def scattered(cls, grid: Grid, plan: Plan, addresses: Array, lengths: Array, owner: object) -> Self:
        """Make entries whose bytes lie anywhere in memory. The addresses stay valid while `owner` is alive."""
        coded = cls.__new__(cls)
        vars(coded).update(plan=plan, grid=grid, addresses=addresses, lengths=lengths, owner=owner)
        return coded

    @cached_property
    def files(self) -> set[int]:
        xors, mixes = self.plan.xors, self.plan.mixes
        return set(((np.append(xors.terms, mixes.inputs.terms) if mixes else xors.terms) // self.grid.pieces).tolist())

    @cached_property
    def equations(self) -> Array:
        """The XORs are packed so that `stacked` can join them with other equations."""
        rows = self.plan.xors
        return pack_equations(rows.starts, rows.terms, self.addresses, self.lengths)

    @cached_property
    def system(self) -> XorSystem:
        """The XORs are indexed by piece. The index depends on this frame alone, so all who heard it share it."""
        rows = self.plan.xors
        return XorSystem(rows.starts, rows.terms, self.addresses[: len(rows)], self.lengths[: len(rows)], self.grid)

    @cached_property
    def as_cache(self) -> tuple[PlainPieces, Array | None]:
        """Return the uncoded entries, and the positions of the coded ones if there are any."""
        rows = self.plan.xors
        single = rows.counts == 1
        if single.all() and (rows.terms[1:] > rows.terms[:-1]).all():
            return PlainPieces(rows.terms, self.addresses, self.lengths), None
        plain = np.flatnonzero(single)
        plain = plain[np.argsort(rows.terms[rows.starts[plain]], kind="stable")]
        held = PlainPieces(rows.terms[rows.starts[plain]], self.addresses[plain], self.lengths[plain])
        return held, None if single.all() else np.flatnonzero(~single)


@vectorized
def _all_below(terms: Array, end: int) -> bool:
    fits = True
    for term in terms:
        fits &= 0 <= term < end
    return fits


@vectorized
def _addresses_and_lengths(bounds: Array, data: Array) -> tuple[Array, Array]:
    addresses, lengths = np.empty(len(bounds) - 1, np.int64), np.empty(len(bounds) - 1, np.int64)
    for i in range(len(lengths)):
        addresses[i], lengths[i] = np.int64(data.ctypes.data) + bounds[i], bounds[i + 1] - bounds[i]
    return addresses, lengths
