"""Numbers for keys, from 0 in the order in which they first come. A dict would take ten times the memory."""

import numpy as np

from emulator.kernels.arrays import Array, with_room
from emulator.kernels.draws import draw
from emulator.kernels.jit import kernel

_FREE = -1


class Numbering:
    """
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
