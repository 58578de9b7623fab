"""Sorting and searching of integers, for kernels. numba's own versions take many seconds to compile."""

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper, inner


@helper
def first_at_least(rising: Array, value: int) -> int:
    """Return the position of the first of the `rising` values that is at least `value`."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return low


@inner
def sorted_unique(values: Array) -> Array:
    """This uses Shell's sort, which is quick for the few values of a round and good enough for many."""
    rising, gap, count = values.copy(), 1, 0
    while gap < len(rising) // 3:
        gap = 3 * gap + 1
    while gap:
        for start in range(gap, len(rising)):
            value, at = rising[start], start
            while at >= gap and rising[at - gap] > value:
                rising[at], at = rising[at - gap], at - gap
            rising[at] = value
        gap //= 3
    for value in rising:
        if not count or value != rising[count - 1]:
            rising[count], count = value, count + 1
    return rising[:count]


@inner
def grouped(keys: Array) -> tuple[Array, Array]:
    """Return the distinct keys in rising order, and each key's position among them."""
    distinct, positions = sorted_unique(keys), np.empty(len(keys), np.int64)
    for i, key in enumerate(keys):
        positions[i] = first_at_least(distinct, key)
    return distinct, positions


@inner
def first_occurrences(values: Array) -> Array:
    """Return the positions at which a value occurs for the first time."""
    distinct, positions = grouped(values)
    has_come, count = np.zeros(len(distinct), np.bool_), 0
    for i, position in enumerate(positions):
        if not has_come[position]:
            has_come[position], distinct[count], count = True, i, count + 1
    return distinct


@inner
def unique_in_order(values: Array) -> Array:
    """Return the distinct values, in the order of their first occurrence."""
    found = first_occurrences(values)
    for i, position in enumerate(found):
        found[i] = values[position]
    return found


@inner
def joined(first: Array, second: Array) -> Array:
    both = np.empty(len(first) + len(second), np.int64)
    for i in range(len(both)):
        both[i] = first[i] if i < len(first) else second[i - len(first)]
    return both


@inner
def starts_of(counts: Array) -> Array:
    """This is `offsets`, in a form that kernels can call."""
    starts = np.zeros(len(counts) + 1, np.int64)
    for i, count in enumerate(counts):
        starts[i + 1] = starts[i] + count
    return starts
