"""The two ends of every curve. Memory sharing between them is uncoded caching."""

from math import gcd

import numpy as np

from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array
from emulator.schemes.base import CornerConstruction, UncodedPlacement


class Empty(UncodedPlacement):
    """Cache nothing, and send each requested file once."""

    pieces = 1

    def pieces_of(self, user: int) -> Array:
        return np.arange(0)

    def deliver(self, demands: Array) -> Plan:
        return Plan.of_parts({"Each requested file, plain": Rows.plain(np.unique(demands))}, "plain")


class Full(UncodedPlacement):
    """Cache everything, and send nothing."""

    pieces = 1

    def pieces_of(self, user: int) -> Array:
        return np.arange(1)

    def deliver(self, demands: Array) -> Plan:
        return Plan(Rows.none(), method="plain")


def end(files: int, users: int, cached: int) -> CornerConstruction:
    return (Full if cached else Empty)(files, users)


def plain_plan(read: Array, demands: Array) -> Plan:
    """Send once each piece that some user lacks of its file. `read[piece, user]` says that the user has it."""
    files, groups = np.unique(demands, return_inverse=True)
    lacking = np.zeros((len(files), len(read)), np.bool_)
    for user, group in enumerate(groups.tolist()):
        lacking[group] |= ~read[:, user]
    group, piece = np.nonzero(lacking)
    return Plan.of_parts({"Each lacking piece, plain": Rows.plain(files[group] * len(read) + piece)}, "plain")


def round_a_circle(caches: int, copies: int) -> Array:
    """Return a table `[piece, cache]` in which each cache holds the pieces after its neighbour's, `copies` of each."""
    common = gcd(caches, copies)
    pieces, run = caches // common, copies // common
    return np.asarray((np.arange(pieces)[:, None] - np.arange(caches) * run) % pieces < run)
