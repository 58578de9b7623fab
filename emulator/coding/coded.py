"""Combinations together with their bytes: a cache, or the packets of one broadcast."""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.rows import Array, Plan, Rows, offsets
from emulator.coding.system import System
from emulator.coding.threads import address


class Held(NamedTuple):
    """Plain pieces, by rising term, and where their bytes are."""

    terms: Array
    addresses: Array
    lengths: Array


class Coded:
    """`data` starts with the plan's packets, end to end. Raises ValueError if the two do not fit."""

    def __init__(self, plan: Plan, grid: Grid, data: Array) -> None:
        for rows in (plan.xors, *([plan.mixes.inputs] if plan.mixes else [])):
            # Seen as unsigned, a negative term is a huge one.
            if len(rows.terms) and rows.terms.view(np.uint64).max() >= len(grid.sizes) * grid.pieces:
                raise ValueError("a combination names a piece that does not exist")
        self.plan, self.grid = plan, grid
        self.lengths = grid.packet_lengths(plan)
        bounds = offsets(self.lengths)
        if bounds[-1] > len(data):
            raise ValueError("the combinations need more bytes than there are")
        self.data = data[: bounds[-1]]
        self.addresses: Array = bounds[:-1] + address(data)

    @classmethod
    def scattered(cls, grid: Grid, pieces: Held, owner: object) -> Self:
        """Plain pieces that lie anywhere, and stay there for as long as their `owner` is held."""
        coded = cls.__new__(cls)
        plan = Plan(Rows.plain(pieces.terms))
        vars(coded).update(plan=plan, grid=grid, addresses=pieces.addresses, lengths=pieces.lengths, owner=owner)
        return coded

    @cached_property
    def files(self) -> set[int]:
        """Those that its XORs name."""
        return set((self.plan.xors.terms // self.grid.pieces).tolist())

    @cached_property
    def equations(self) -> tuple[Array, Array, Array, Array]:
        """The XORs: their numbers of terms, the terms, and the address and length of each one's bytes."""
        rows = self.plan.xors
        return rows.counts, rows.terms, self.addresses[: len(rows)], self.lengths[: len(rows)]

    @cached_property
    def system(self) -> System:
        """The XORs, indexed by piece. It depends on this frame alone, so all who heard it share it."""
        return System(self.plan.xors, *self.equations[2:], self.grid)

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
