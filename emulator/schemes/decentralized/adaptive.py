"""`adaptive`: the cheapest of GBD's XORs, balanced delivery and greedy delivery."""

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.rows import Plan
from emulator.coding.threads import each
from emulator.schemes.decentralized.balanced import balanced
from emulator.schemes.decentralized.gbd import gbd
from emulator.schemes.decentralized.greedy import greedy
from emulator.schemes.decentralized.placement import Placement
from emulator.schemes.decentralized.subfiles import Subfiles
from emulator.schemes.groups import Groups


def adaptive(subfiles: Subfiles) -> Plan:
    plans = [gbd(subfiles), *each(lambda deliver: deliver(subfiles), [balanced, _by_greedy])]
    return min(plans, key=subfiles.grid.payload)


def _by_greedy(subfiles: Subfiles) -> Plan:
    grid = subfiles.grid
    rows = greedy(subfiles.groups, subfiles.holds.copy(), grid.filled, grid.pieces, np.ones(subfiles.users, np.bool_))
    return Plan.of_parts({"Packets that their users decode at once": rows}, "greedy")


def rehearse_planning() -> None:
    """Run every planning loop once, on a tiny system."""
    grid, users = Grid(np.full(3, 64), 64), np.arange(3)
    holds = Placement(grid, np.full((1, 3), 24)).holds(users, users)
    for deliver in (gbd, balanced, _by_greedy, adaptive):
        deliver(Subfiles(grid, Groups(users), holds))
