"""Combinations together with their bytes: a cache, or the packets of one broadcast."""

from functools import cached_property

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.rows import Array, Plan, offsets
from emulator.coding.system import System
from emulator.coding.threads import address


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

    @cached_property
    def system(self) -> System:
        """The XORs, indexed by piece. It depends on this frame alone, so all who heard it share it."""
        count = len(self.plan.xors)
        return System(self.plan.xors, self.addresses[:count], self.lengths[:count], self.grid)
