"""`adaptive`: the cheapest of GBD's XORs, balanced delivery and greedy delivery."""

import numpy as np

from emulator.coding.rows import Plan
from emulator.coding.threads import each
from emulator.schemes.decentralized.balanced import balanced
from emulator.schemes.decentralized.gbd import gbd
from emulator.schemes.decentralized.greedy import greedy
from emulator.schemes.decentralized.subfiles import Subfiles


def adaptive(subfiles: Subfiles) -> Plan:
    plans = [gbd(subfiles), *each(lambda deliver: deliver(subfiles), [balanced, _by_greedy])]
    return min(plans, key=subfiles.grid.payload)


def _by_greedy(subfiles: Subfiles) -> Plan:
    grid = subfiles.grid
    rows = greedy(subfiles.groups, subfiles.holds.copy(), grid.filled, grid.pieces, np.ones(subfiles.users, np.bool_))
    return Plan.of_parts({"Packets that their users decode at once": rows}, "greedy")
