"""The fewest slots in which L antennas can send files without coding.

A file's beam must pass all of the slot's users who want another, and L antennas can pass L - 1. So several groups fit
in one slot if all but the smallest have at most L - 1 users together. With five antennas, two groups of four do.

The best mix of such slots is a linear programme, with a row for each size of group. The simplex method solves it here,
and finds each slot that is worth adding by a knapsack, as Gilmore and Gomory did for cutting stock.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from emulator.kernels.arrays import Array

_ROUNDING = 1e-9
# Every step leaves a valid mix, so stopping early costs only a little of the optimum.
_MOST_STEPS = 200


def fewest_slots(groups: Sequence[tuple[int, float]], antennas: int) -> float:
    """Each group has its number of users, and the amount that they all lack. Three ways to split the groups are tried.

    >>> fewest_slots([(4, 1.0)] * 6, antennas=5)
    3.0
    """

    @cache
    def cheapest(users: int) -> tuple[int, ...]:
        splits = [(users,), *((first, *cheapest(users - first)) for first in range(1, min(users, antennas)))]
        return min(
            splits, key=lambda parts: sum(1 / ((antennas - 1) // part + 1) for part in parts) + _ROUNDING * len(parts)
        )

    def one_by_one(users: int) -> tuple[int, ...]:
        return (1,) * users if users < antennas else (users,)

    ways: list[Callable[[int], tuple[int, ...]]] = [lambda users: (users,), cheapest, one_by_one]
    tried = {tuple((part, amount) for users, amount in groups if amount for part in way(users)) for way in ways}
    return min(_slots_for(each, antennas) for each in tried)


def _slots_for(groups: Sequence[tuple[int, float]], antennas: int) -> float:
    """Groups of one size are taken to share their slots evenly, which favours the rival where their amounts differ."""
    if not groups:
        return 0.0
    users, amounts = np.array(groups).T
    sizes, rows = np.unique(users.astype(np.int64), return_inverse=True)
    # At the start each size of group has slots of its own, one group at a time.
    inverse, lengths = np.eye(len(sizes)), np.bincount(rows, amounts).astype(float)
    for _ in range(_MOST_STEPS):
        prices = inverse.sum(axis=0)
        slot = _dearest_slot(sizes, np.bincount(rows), prices, antennas)
        if slot @ prices <= 1 + _ROUNDING:
            break
        change = inverse @ slot
        leaving = np.argmin(np.where(change > _ROUNDING, lengths / np.maximum(change, _ROUNDING), np.inf))
        step = np.eye(len(sizes))
        step[:, leaving] = -change / change[leaving]
        step[leaving, leaving] = 1 / change[leaving]
        inverse, lengths = step @ inverse, step @ lengths
    return float(max(lengths.sum(), amounts.max()))


def _dearest_slot(sizes: Array, counts: Array, prices: Array, antennas: int) -> Array:
    """Return how many groups of each size are in the slot that is worth most. The largest groups are tried first."""
    # Row n is the best choice so far that has at most n users.
    chosen, dearest = np.zeros((antennas, len(sizes))), np.zeros(len(sizes))
    for row in reversed(range(len(sizes))):
        size, one = sizes[row], np.eye(len(sizes))[row]
        for _ in range(min(counts[row], (antennas - 1) // size + 1)):
            dearest = max(dearest, chosen[-1] + one, key=prices.__matmul__)
            if size < antennas:
                with_it = chosen[:-size] + one
                chosen[size:] = np.where((with_it @ prices > chosen[size:] @ prices)[:, None], with_it, chosen[size:])
    return dearest
