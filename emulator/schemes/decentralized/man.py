"""`dec-man` and `dec-yma`: the centralized XORs, at every level, on subfiles padded with zeros."""

import numpy as np

from emulator.coding.rows import Mixes, Plan, Rows
from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import to_words
from emulator.schemes.decentralized.subfiles import Subfiles


def dec_man(subfiles: Subfiles) -> Plan:
    every = np.ones(len(subfiles.needs[0]), np.bool_)
    return level_plan(subfiles, subfiles.by_level(subfiles.set_xors(every)))


def dec_yma(subfiles: Subfiles, method: str = "coded") -> Plan:
    """Send the XORs of only those sets that have a leader in them."""
    leads: Array = np.isin(np.arange(subfiles.users), subfiles.groups.leaders)
    leader_holds = np.asarray((subfiles.holders & to_words(leads)).any(axis=1))
    users, items = subfiles.needs
    return level_plan(subfiles, subfiles.by_level(subfiles.set_xors(leads[users] | leader_holds[items])), method)


def level_plan(subfiles: Subfiles, levels: dict[int, Rows], method: str = "coded", mixes: Mixes | None = None) -> Plan:
    parts = {f"Level {level}: XORs for sets of {level + 1}": subfiles.to_terms(rows) for level, rows in levels.items()}
    return Plan.of_parts(parts, method, mixes)
