"""Combinations together with their bytes: a cache, or the packets of one broadcast."""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.jit import kernel
from emulator.coding.rows import Array, Plan
from emulator.coding.system import System, sheet


class Held(NamedTuple):
    """Plain pieces, by rising term, and where their bytes are."""

    terms: Array
    addresses: Array
    lengths: Array


def with_last_resort(held: Held) -> Held:
    """With one more entry, which is empty. A search for a term beyond all that are held ends there."""
    return Held(*(np.append(column, end) for column, end in zip(held, (2**62, 0, 0), strict=True)))


class Coded:
    """`data` starts with the plan's packets, end to end. Raises ValueError if the two do not fit."""

    def __init__(self, plan: Plan, grid: Grid, data: Array) -> None:
        for rows in (plan.xors, plan.mixes.inputs) if plan.mixes else (plan.xors,):
            if not _all_below(rows.terms, len(grid.sizes) * grid.pieces):
                raise ValueError("a combination names a piece that does not exist")
        self.plan, self.grid, bounds = plan, grid, grid.bounds(plan)
        if (size := bounds.item(-1)) > len(data):
            raise ValueError("the combinations need more bytes than there are")
        self.data = data[:size]
        self.addresses, self.lengths = _stretches(bounds, data)

    @classmethod
    def scattered(cls, grid: Grid, plan: Plan, addresses: Array, lengths: Array, owner: object) -> Self:
        """Entries that lie anywhere, and stay there for as long as their `owner` is held."""
        coded = cls.__new__(cls)
        vars(coded).update(plan=plan, grid=grid, addresses=addresses, lengths=lengths, owner=owner)
        return coded

    @cached_property
    def files(self) -> set[int]:
        """Those that its combinations name."""
        xors, mixes = self.plan.xors, self.plan.mixes
        return set(((np.append(xors.terms, mixes.inputs.terms) if mixes else xors.terms) // self.grid.pieces).tolist())

    @cached_property
    def equations(self) -> Array:
        """The XORs, as `stacked` takes them."""
        return sheet(self.plan.xors.starts, self.plan.xors.terms, self.addresses, self.lengths)

    @cached_property
    def system(self) -> System:
        """The XORs, indexed by piece. It depends on this frame alone, so all who heard it share it."""
        rows = self.plan.xors
        return System(rows.starts, rows.terms, self.addresses[: len(rows)], self.lengths[: len(rows)], self.grid)

    @cached_property
    def as_cache(self) -> tuple[Held, Array | None]:
        """The plain entries, and the positions of any others."""
        rows = self.plan.xors
        single = rows.counts == 1
        if single.all() and (rows.terms[1:] > rows.terms[:-1]).all():
            return Held(rows.terms, self.addresses, self.lengths), None
        plain = np.flatnonzero(single)
        plain = plain[np.argsort(rows.terms[rows.starts[plain]], kind="stable")]
        held = Held(rows.terms[rows.starts[plain]], self.addresses[plain], self.lengths[plain])
        return held, None if single.all() else np.flatnonzero(~single)


@kernel
def _all_below(terms: Array, end: int) -> bool:
    fits = True
    for term in terms:
        fits &= 0 <= term < end
    return fits


@kernel
def _stretches(bounds: Array, data: Array) -> tuple[Array, Array]:
    """The address and the length of each."""
    addresses, lengths = np.empty(len(bounds) - 1, np.int64), np.empty(len(bounds) - 1, np.int64)
    for i in range(len(lengths)):
        addresses[i], lengths[i] = np.int64(data.ctypes.data) + bounds[i], bounds[i + 1] - bounds[i]
    return addresses, lengths
