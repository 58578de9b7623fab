"""Sorting and searching of integers, for kernels. numba's own versions take many seconds to compile."""

import numpy as np

from emulator.kernels.arrays import Array, with_room
from emulator.kernels.draws import draw
from emulator.kernels.jit import helper, inner, kernel, vectorized

_FEW = 128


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
    """This uses Shell's sort, which is good enough for the values of a large round."""
    if len(values) <= _FEW:
        return _few_grouped(values)[0]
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
    if len(keys) <= _FEW:
        return _few_grouped(keys)
    distinct, positions = sorted_unique(keys), np.empty(len(keys), np.int64)
    for i, key in enumerate(keys):
        positions[i] = first_at_least(distinct, key)
    return distinct, positions


@vectorized
def _few_grouped(keys: Array) -> tuple[Array, Array]:
    """Comparing all pairs takes no branch, so it is quicker than sorting."""
    positions, distinct, count = np.empty(len(keys), np.int64), np.zeros(len(keys), np.int64), 0
    taken = np.zeros(len(keys), np.int64)
    for i in range(len(keys)):
        smaller = 0
        for other in range(len(keys)):
            smaller += keys[other] < keys[i]
        positions[i], distinct[smaller], taken[smaller] = smaller, keys[i], 1
    for rank in range(len(keys)):
        distinct[count], taken[rank], count = distinct[rank], count, count + taken[rank]
    for i in range(len(keys)):
        positions[i] = taken[positions[i]]
    return distinct[:count], positions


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


@kernel
def grown(store: Array, size: int) -> Array:
    """Return the array, or a larger copy if it has no room for so many values."""
    if size <= len(store):
        return store
    larger = np.empty(2 * size, np.int64)
    for i in range(len(store)):
        larger[i] = store[i]
    return larger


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


_FREE = -1


class Numbering:
    """Keys are numbered from 0 in the order in which they first come. A dict would take ten times the memory.

    >>> numbering = Numbering()
    >>> numbering.of(np.array([70, 5, 70])).tolist(), numbering.of(np.array([9, 5])).tolist(), numbering.count
    ([0, 1, 0], [2, 1], 3)
    """

    def __init__(self) -> None:
        self._keys, self._slots, self.count = np.zeros(0, np.int64), np.zeros(0, np.int32), 0

    def of(self, keys: Array) -> Array:
        most = self.count + len(keys)
        self._keys = with_room(self._keys, most)
        if 2 * most > len(self._slots):
            self._slots = np.full(1 << (2 * most).bit_length(), _FREE, np.int32)
            _number(self._keys[: self.count], self._slots, self._keys, 0)
        numbers, self.count = _number(keys, self._slots, self._keys, self.count)
        return numbers


@kernel
def _number(keys: Array, slots: Array, known: Array, count: int) -> tuple[Array, int]:
    """`slots` is a hash table of the numbers of the first `count` of the `known` keys."""
    numbers = np.empty(len(keys), np.int64)
    for i, key in enumerate(keys):
        slot = np.int64(draw(key, 0)) & (len(slots) - 1)
        while slots[slot] != _FREE and known[slots[slot]] != key:
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] == _FREE:
            slots[slot], known[count], count = count, key, count + 1
        numbers[i] = slots[slot]
    return numbers, count
