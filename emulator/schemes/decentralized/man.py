"""`dec-man`, `dec-yma` and `dec-wtp`: the centralized packets, at every level, on subfiles padded with zeros."""

import numpy as np

from emulator.coding.erasure import FIELD_SIZE, known_to_all
from emulator.coding.rows import Mixes, Plan, Rows
from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import bits, to_words
from emulator.schemes.decentralized.subfiles import Subfiles


def dec_man(subfiles: Subfiles) -> Plan:
    every = np.ones(len(subfiles.needs[0]), np.bool_)
    return level_plan(subfiles, subfiles.by_level(subfiles.set_xors(every)))


def dec_yma(subfiles: Subfiles, method: str = "coded") -> Plan:
    """Send the XORs of only those sets that have a leader in them."""
    leads: Array = np.isin(np.arange(subfiles.users), subfiles.groups.leaders)
    leader_holds = np.asarray((subfiles.holders & to_words(leads)).any(axis=1))
    users, items = subfiles.needs
    sent = leads[users] | leader_holds[items]
    return level_plan(subfiles, subfiles.by_level(subfiles.set_xors(sent)), method, all_sets=bool(sent.all()))


def level_plan(
    subfiles: Subfiles,
    levels: dict[int, Rows],
    method: str = "coded",
    mixes: Mixes | None = None,
    all_sets: bool = True,
) -> Plan:
    which = "" if all_sets else " that have a leader"
    parts = {
        f"Level {level}: XORs for sets of {level + 1}{which}": subfiles.to_terms(rows) for level, rows in levels.items()
    }
    return Plan.of_parts(parts, method, mixes)


def dec_wtp(subfiles: Subfiles) -> Plan:
    """Send, at each level, `wtp`'s mixed rows or `man`'s XORs, whichever are fewer."""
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
