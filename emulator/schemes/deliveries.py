"""The built-in deliveries that work on any caches, for a class that gives only its placement."""

from collections.abc import Callable

import numpy as np

from emulator.coding.erasure import FIELD_SIZE
from emulator.coding.grid import Grid
from emulator.coding.rows import Mixes, Plan, Rows
from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import to_words
from emulator.schemes.decentralized.adaptive import adaptive, by_greedy
from emulator.schemes.decentralized.gbd import gbd
from emulator.schemes.decentralized.man import dec_man, dec_wtp, dec_yma
from emulator.schemes.decentralized.subfiles import Subfiles
from emulator.schemes.groups import Groups
from emulator.schemes.uncoded import plain_plan

# A decentralized delivery is the centralized one at every level, so either name will do.
DELIVERIES: dict[str, Callable[[Subfiles], Plan] | None] = {
    "uncoded": None,
    **dict.fromkeys(("man", "dec-man"), dec_man),
    **dict.fromkeys(("wtp", "dec-wtp"), dec_wtp),
    **dict.fromkeys(("yma", "dec-yma"), dec_yma),
    **dict.fromkeys(("gbc", "gbd"), gbd),
    "greedy": by_greedy,
    "adaptive": adaptive,
}


def deliver(name: str, holds: Array, demands: Array) -> Plan:
    """`holds[user, file, piece]` says that the user has that piece uncoded. Dense combinations go if they are fewer."""
    own = holds[np.arange(len(demands)), demands]
    if (xors := DELIVERIES[name]) is None:
        return plain_plan(own.T, demands)
    groups, (_, files, pieces) = Groups(demands), holds.shape
    coded = xors(Subfiles(Grid(np.full(files, pieces), pieces), groups, to_words(holds[:, groups.files])))
    dense = _mixed(own[groups.members], groups)
    return coded if coded.packets <= dense.packets else Plan(Rows.none(), dense, "random")


def _mixed(own: Array, groups: Groups) -> Mixes:
    """`own` has what each user holds of its file, group by group. The pieces are dealt to the generations in turn."""
    pieces = own.shape[1]
    count = -(-pieces // FIELD_SIZE)
    generation = np.arange(pieces) % count
    held = np.stack([own[:, first::count].sum(axis=1) for first in range(count)], axis=1)
    inputs = Rows.plain(groups.files[:, None] * pieces + np.argsort(generation, kind="stable"))
    known = np.minimum.reduceat(held, groups.starts[:-1])
    return Mixes(inputs, np.tile(np.bincount(generation), len(groups)), known.ravel())
