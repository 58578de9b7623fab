"""A decentralized scheme on a library: random placement, and the cheapest of the deliveries it may use."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.rows import Array, Plan, Rows
from emulator.coding.threads import each
from emulator.schemes.base import Caching, set_name
from emulator.schemes.decentralized.balanced import balanced
from emulator.schemes.decentralized.gbd import gbd
from emulator.schemes.decentralized.greedy import greedy
from emulator.schemes.decentralized.man import dec_man, dec_yma
from emulator.schemes.decentralized.placement import Placement
from emulator.schemes.decentralized.subfiles import Subfiles, holders_of
from emulator.schemes.decentralized.wtp import dec_wtp
from emulator.schemes.groups import Groups

CODED: dict[str, Callable[[Subfiles], Plan]] = {
    "dec-man": dec_man,
    "dec-wtp": dec_wtp,
    "dec-yma": dec_yma,
    "gbd": gbd,
    "adaptive": gbd,
}


class Decentralized(Caching):
    def __init__(self, name: str, share: Fraction, sizes: Array, pieces: int) -> None:
        self.name, self.slots = name, None
        self.grids = [Grid(sizes, pieces)]
        self.placement = Placement(self.grids[0], share)
        self.placement_id = f"Random {share}"

    def place(self, ticket: int) -> list[Rows]:
        return [Rows.plain(np.flatnonzero(self.placement.cached(ticket)))]

    def deliver(self, tickets: Array, demands: Array) -> list[Plan]:
        grid, groups = self.grids[0], Groups(demands)
        holds = self.placement.holds(tickets, groups.files)
        subfiles = Subfiles(grid, groups, holders_of(holds, grid.pieces))

        def by_greedy() -> Plan:
            rows = greedy(groups, holds, grid.filled, grid.pieces, np.ones(len(tickets), np.bool_))
            return Plan.of_parts({"Packets that their users decode at once": rows}, "greedy")

        plans = [CODED[self.name](subfiles)]
        if self.name == "adaptive":
            plans += each(lambda deliver: deliver(), [lambda: balanced(subfiles), by_greedy])
        plans.append(Plan(Rows.none(), self.placement.mixes(groups.files), "random"))
        return [min(plans, key=grid.payload)]

    def namer(self, layer: int, tickets: Array) -> Callable[[Array], list[str]]:
        cached = np.stack([self.placement.cached(ticket) for ticket in tickets], axis=1)

        def names(terms: Array) -> list[str]:
            sets, inverse = np.unique(np.packbits(cached[terms], axis=1), axis=0, return_inverse=True)
            known = [set_name(np.flatnonzero(np.unpackbits(members))) for members in sets]
            return [known[i] for i in inverse.ravel().tolist()]

        return names
