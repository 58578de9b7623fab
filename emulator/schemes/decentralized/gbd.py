"""Group-based decentralized caching: DELIVERY-CODED of the paper's Algorithm 2."""

import numpy as np

from emulator.coding.rows import NO_TERM, Plan, Rows
from emulator.kernels.arrays import offsets, positions
from emulator.schemes.decentralized.subfiles import Subfiles
from emulator.schemes.gbc import exchanges


def gbd(subfiles: Subfiles) -> Plan:
    parts = {
        "Part 1: held by no user": Rows.plain(np.flatnonzero(subfiles.real & (subfiles.levels == 0))),
        "Part 2: held by one user": _held_by_one(subfiles),
        "Part 3: held by several users": subfiles.set_xors(subfiles.levels[subfiles.needs[1]] > 1),
    }
    return Plan.of_parts({title: subfiles.to_terms(rows) for title, rows in parts.items()})


def _held_by_one(subfiles: Subfiles) -> Rows:
    """Run Algorithm 1 on the subfiles W[f,{u}]. The shorter of each pair is padded."""
    items = np.flatnonzero(subfiles.levels == 1)
    by_key = np.argsort(subfiles.user_keys)
    holder = by_key[np.searchsorted(subfiles.user_keys[by_key], subfiles.keys[items])]
    subfile = items // subfiles.pieces * subfiles.users + holder
    sizes = np.bincount(subfile, minlength=len(subfiles.groups) * subfiles.users)
    listed = np.append(items[np.argsort(subfile, kind="stable")], NO_TERM)
    wanted, holders, _ = exchanges(subfiles.groups)
    pairs = wanted * subfiles.users + holders
    lengths = sizes[pairs].max(axis=1)
    pairs, place = np.repeat(pairs, lengths, axis=0), positions(lengths)[:, None]
    return Rows.table(listed[np.where(place < sizes[pairs], offsets(sizes)[pairs] + place, -1)])
