"""`adaptive`: the cheapest of GBD's XORs, balanced delivery and greedy delivery."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from emulator.cache_id import CacheIds
from emulator.coding.grid import Grid
from emulator.coding.rows import Plan
from emulator.coding.threads import each
from emulator.schemes.decentralized.balanced import balanced
from emulator.schemes.decentralized.gbd import gbd
from emulator.schemes.decentralized.greedy import greedy
from emulator.schemes.decentralized.man import dec_yma
from emulator.schemes.decentralized.placement import Placement
from emulator.schemes.decentralized.subfiles import Subfiles
from emulator.schemes.groups import Groups

# Under this many pieces of wanted files, a second thread costs more than it saves.
_WORTH_A_THREAD = 1 << 14


def adaptive(subfiles: Subfiles) -> Plan:
    """Ties go to the earlier of the three. One that cannot win is not planned."""
    steps: list[Callable[[Subfiles], Any]] = [balanced, _by_greedy]
    stand_ins, best = each(lambda step: step(subfiles), steps, parallel=len(subfiles.levels) >= _WORTH_A_THREAD)
    payload = subfiles.grid.payload
    if stand_ins.fewest_bytes(from_level=1) <= payload(best):
        best = min(dec_yma(stand_ins, "balanced"), best, key=payload)
    if subfiles.fewest_bytes(from_level=2) <= payload(best):
        best = min(gbd(subfiles), best, key=payload)
    return cast(Plan, best)


def _by_greedy(subfiles: Subfiles) -> Plan:
    grid = subfiles.grid
    rows = greedy(subfiles.groups, subfiles.holds.copy(), grid.filled, grid.pieces, np.ones(subfiles.users, np.bool_))
    return Plan.of_parts({"Packets that their users decode at once": rows}, "greedy")


def rehearse_planning() -> None:
    """Run every planning loop once, on a tiny system."""
    grid, users = Grid(np.full(3, 64), 64), np.arange(3)
    holds = Placement(grid, np.full((1, 3), 24)).holds(CacheIds(users, users), users)
    for deliver in (gbd, adaptive):
        deliver(Subfiles(grid, Groups(users), holds))
