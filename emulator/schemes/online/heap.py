"""Heaps of items by key, with the lowest on top, in which any item can be found.

The shadows have millions of entries, so each step down is likely a miss in the processor's cache. An entry therefore
has eight children, whose keys lie side by side.
"""

from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper

_CHILDREN = 8
# Unsigned indices need no test for a negative one.
_index = np.uint64


class Heap(NamedTuple):
    keys: Array  # [position]
    items: Array  # [position]
    positions: Array  # [item]


@helper
def settle(heap: Heap, count: int, gap: int, item: int, key: float) -> None:
    """Put an item into a heap of `count` entries, of which the one at position `gap` is free."""
    while gap and key < heap.keys[_index((gap - 1) // _CHILDREN)]:
        gap = _filled(heap, gap, (gap - 1) // _CHILDREN)
    while _CHILDREN * gap + 1 < count:
        lowest = _CHILDREN * gap + 1
        least = heap.keys[_index(lowest)]
        # The lowest child is found without a branch, which the processor would often guess wrong.
        for child in range(lowest + 1, min(lowest + _CHILDREN, count)):
            lowest = max(lowest, child * (heap.keys[_index(child)] < least))
            least = min(least, heap.keys[_index(child)])
        if key <= least:
            break
        gap = _filled(heap, gap, lowest)
    heap.keys[_index(gap)], heap.items[_index(gap)], heap.positions[_index(item)] = key, item, gap


@helper
def _filled(heap: Heap, gap: int, source: int) -> int:
    """Move an entry into the gap, and return the new gap."""
    item = heap.items[_index(source)]
    heap.keys[_index(gap)], heap.items[_index(gap)], heap.positions[_index(item)] = heap.keys[_index(source)], item, gap
    return source
