"""Four families of arrays for L antennas, in which each slot serves t + L users. Their formulas name the sources.

`alike` users in a row make a group, whose caches are the same. A user may get one row in several slots.
"""

from collections.abc import Callable
from itertools import combinations
from math import gcd

import numpy as np

from emulator.kernels.arrays import Array, occurrence
from emulator.schemes.subsets import Subsets
from emulator.schemes.uncoded import round_a_circle

# A family gives a tile for each row, and then each cell's row, user and slot, as arrays that broadcast.
_Cells = tuple[Array, Array, Array, Array]


def _all(users: int, order: int, antennas: int, alike: int) -> _Cells:
    """There are antennas enough to serve everyone in every slot."""
    holds = round_a_circle(users, order)
    row, user = np.nonzero(~holds)
    return np.zeros(len(holds), np.int64), row, user, occurrence(user)


def _sets(users: int, order: int, antennas: int, alike: int) -> _Cells:
    """Each set of t + L users has a slot for each way to choose t holders among a user's others."""
    rows, served = Subsets(users // alike, order // alike), Subsets(users // alike, (order + antennas) // alike)
    choices = np.array(list(combinations(range(served.size - 1), rows.size)))
    # `holders[choice, place, holder]` is a position in the set, passing over the place's own.
    holders = choices[:, None] + (choices[:, None] >= np.arange(served.size)[:, None])
    row = rows.rank(served.members[:, holders].reshape(-1, rows.size)).reshape(served.count, len(choices), -1, 1)
    slot = np.arange(served.count * len(choices)).reshape(served.count, -1, 1, 1)
    return rows.orbit_of_each(), row, served.members[:, None, :, None] * alike + np.arange(alike), slot


def _windows(users: int, order: int, antennas: int, alike: int) -> _Cells:
    """Each holder gets the row that has the window's first group in its place."""
    rows = Subsets(users // alike, order // alike)
    outside = np.nonzero(~rows.has())[1].reshape(rows.count, -1)
    swapped = np.where(np.eye(rows.size, dtype=np.bool_), outside[:, :, None, None], rows.members[:, None, None])
    got = rows.rank(np.sort(swapped, axis=3).reshape(-1, rows.size)).reshape(*outside.shape, rows.size)
    return rows.orbit_of_each(), *_in_windows(rows.members, outside, got, antennas, alike, step=1)


def _arcs(users: int, order: int, antennas: int, alike: int) -> _Cells:
    """A row's holders are neighbours on a circle. Each gets an arc that lies among the other holders and the window."""
    groups, held = users // alike, order // alike
    first, start, place = np.arange(groups)[:, None], np.arange(groups - held), np.arange(held)
    got = (first[:, None] + place + 1 + (start[:, None] + held - place - 1) % len(start)) % groups
    # The offsets between a user and its rows come up evenly even if only every so many windows are used.
    step = 1 if antennas % alike else gcd(users - order, order + antennas) // alike
    cells = _in_windows((first + place) % groups, (first + held + start) % groups, got, antennas, alike, step)
    return np.zeros(groups, np.int64), *cells


def _in_windows(
    holders: Array, outside: Array, got: Array, antennas: int, alike: int, step: int
) -> tuple[Array, Array, Array]:
    """A slot gives one row to a window of L of the users who lack it, and another row to each who holds it.

    `holders` and `outside` have each row's groups, and `got[row, start, holder]` the row that a holder gets. A window
    that ends within a group comes in several turns, so that it ends at each of the group's users equally often.
    """
    count, starts, common = len(holders), np.arange(0, outside.shape[1], step), gcd(alike, antennas)
    turns, within = np.arange(0, alike, common)[:, None], np.arange(antennas)
    groups = outside[:, (starts[:, None] + within // alike) % outside.shape[1]]
    windows = groups[:, :, None] * alike + (within + turns) % alike
    slots = windows.shape[:3]
    own = (holders[:, :, None] * alike + np.arange(alike)).reshape(count, 1, 1, -1)
    theirs = np.repeat(got[:, starts], alike, axis=2)[:, :, None]
    user = np.concatenate([windows, np.broadcast_to(own, (*slots, own.shape[3]))], axis=3)
    shared = np.broadcast_to(np.arange(count)[:, None, None, None], windows.shape)
    row = np.concatenate([shared, np.broadcast_to(theirs, (*slots, own.shape[3]))], axis=3)
    return row, user, np.arange(np.prod(slots)).reshape(*slots, 1)


FAMILIES: dict[str, Callable[[int, int, int, int], _Cells]] = {
    "all": _all,
    "sets": _sets,
    "windows": _windows,
    "arcs": _arcs,
}
