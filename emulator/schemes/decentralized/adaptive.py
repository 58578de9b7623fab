"""`adaptive`: the cheapest of GBD's XORs, balanced delivery and greedy delivery."""

from functools import partial

import numpy as np

from emulator.cache_id import CacheIds
from emulator.coding.grid import Cut, Grid
from emulator.coding.rows import Plan
from emulator.kernels.jit import inner
from emulator.kernels.threads import started
from emulator.schemes.decentralized.balanced import balanced, balanced_floor, single_stand_ins
from emulator.schemes.decentralized.floor import floor_of, may_send_at_most
from emulator.schemes.decentralized.gbd import gbd
from emulator.schemes.decentralized.greedy import greedy
from emulator.schemes.decentralized.holdings import Holdings
from emulator.schemes.decentralized.man import dec_yma
from emulator.schemes.decentralized.placement import Placement
from emulator.schemes.decentralized.subfiles import Subfiles, holders_of
from emulator.schemes.groups import Groups

# Under this many pieces of wanted files, a second thread costs more than it saves.
_WORTH_A_THREAD = 1 << 14


def adaptive(subfiles: Subfiles) -> Plan:
    """Ties go to GBD, and then to balanced delivery. A delivery that cannot win is not planned."""
    with started(partial(balanced, subfiles), parallel=len(subfiles.holders) >= _WORTH_A_THREAD) as balancing:
        best, payload = by_greedy(subfiles), subfiles.grid.payload
        least = payload(best)
        if balanced_floor(subfiles) <= least and may_send_at_most(stand_ins := balancing(), 1, least):
            least = payload(best := min(dec_yma(stand_ins, "balanced"), best, key=payload))
    if may_send_at_most(subfiles, 2, least):
        best = min(gbd(subfiles), best, key=payload)
    return best


@inner
def beats_the_others(holdings: Holdings, cut: Cut, size: int) -> bool:
    """Say whether `adaptive` is sure to choose a greedy plan of this size, in a round that `has_many_users`."""
    holders, leaders = holders_of(holdings, cut.pieces), np.empty(len(holdings.files), np.int64)
    for user in range(len(holdings.group_of) - 1, -1, -1):
        leaders[holdings.group_of[user]] = user
    stand_ins, is_balanced = single_stand_ins(holders, holdings.filled, len(holdings.group_of))
    return (
        is_balanced
        and floor_of(stand_ins, leaders, holdings.files, cut, 1, size) > size
        and floor_of(holders, leaders, holdings.files, cut, 2, size) > size
    )


def by_greedy(subfiles: Subfiles) -> Plan:
    rows = greedy(subfiles.holdings, subfiles.pieces)
    return Plan.of_parts({"Packets that their users decode at once": rows}, "greedy")


def precompile_planning() -> None:
    """Load every planning kernel, by running it once on a tiny system."""
    grid, users = Grid(np.full(3, 64), 64), np.arange(3)
    holds = Placement(grid, np.full((1, 3), 24)).holds(CacheIds(users, users), users)
    for deliver in (gbd, balanced, adaptive):
        deliver(Subfiles(grid, Groups(users), holds))
