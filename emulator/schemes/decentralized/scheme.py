"""A decentralized scheme on a library: random placement, and the cheapest of the deliveries it may use."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.rows import Array, Plan, Rows
from emulator.schemes.base import Caching, set_name
from emulator.schemes.decentralized.placement import Placement
from emulator.schemes.decentralized.subfiles import Subfiles
from emulator.schemes.groups import Groups


class Decentralized(Caching):
    def __init__(self, coded: Callable[[Subfiles], Plan], share: Fraction, sizes: Array, pieces: int) -> None:
        self._coded, self.slots = coded, None
        self.grids = [Grid(sizes, pieces)]
        self.placement = Placement(self.grids[0], share)
        self.placement_id = f"Random {share}"

    def place(self, ticket: int) -> list[Rows]:
        return [Rows.plain(np.flatnonzero(self.placement.cached(ticket)))]

    def deliver(self, tickets: Array, demands: Array) -> list[Plan]:
        grid, groups = self.grids[0], Groups(demands)
        plans = [self._coded(Subfiles(grid, groups, self.placement.holds(tickets, groups.files)))]
        plans.append(Plan(Rows.none(), self.placement.mixes(groups.files), "random"))
        return [min(plans, key=grid.payload)]

    def namer(self, layer: int, tickets: Array) -> Callable[[Array], list[str]]:
        cached = np.stack([self.placement.cached(ticket) for ticket in tickets], axis=1)

        def names(terms: Array) -> list[str]:
            sets, inverse = np.unique(np.packbits(cached[terms], axis=1), axis=0, return_inverse=True)
            known = [set_name(np.flatnonzero(np.unpackbits(members))) for members in sets]
            return [known[i] for i in inverse.ravel().tolist()]

        return names
