"""`dec-wtp`: at each level, `wtp`'s mixed rows or `man`'s XORs, whichever are fewer."""

import numpy as np

from emulator.coding.erasure import FIELD_SIZE, known_to_all
from emulator.coding.rows import Mixes, Plan, Rows
from emulator.kernels.bitsets import bits
from emulator.schemes.decentralized.man import level_plan
from emulator.schemes.decentralized.subfiles import Subfiles


def dec_wtp(subfiles: Subfiles) -> Plan:
    users, items = subfiles.needs
    xors = subfiles.by_level(subfiles.set_xors(np.ones(len(users), np.bool_)))
    groups = subfiles.groups.of[users]
    leaders = subfiles.groups.leaders[groups]
    led = (users == leaders) | subfiles.held(items, leaders)
    keys = subfiles.keys[items] ^ subfiles.user_keys[users] ^ subfiles.group_keys[groups]
    chosen = []
    for level, rows in subfiles.by_level(subfiles.xors(keys[led], items[led])).items():
        mixes = _mix(subfiles, rows)
        if mixes.packets < len(xors[level]):
            chosen.append(mixes)
            del xors[level]
    return level_plan(subfiles, xors, mixes=Mixes.join(chosen) if chosen else None)


def _mix(subfiles: Subfiles, rows: Rows) -> Mixes:
    # Rows come sorted by set, so dealing them out in turn gives each user a like share of each generation.
    count = -(-len(rows) // FIELD_SIZE)
    formers = np.bitwise_and.reduceat(subfiles.holders[rows.terms], rows.starts[:-1])
    known = [known_to_all(bits(formers[first::count])[:, : subfiles.users].T) for first in range(count)]
    generation = np.arange(len(rows)) % count
    inputs = subfiles.to_terms(rows.take(np.argsort(generation, kind="stable")))
    return Mixes(inputs, np.bincount(generation), np.array(known))
