"""Caches that keep the files with the highest decayed request counts, as `schemes/decay.py` scores them."""

import heapq
from collections.abc import Callable

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.jit import kernel
from emulator.rivals.demand import Demand, Traffic
from emulator.rivals.windows import in_windows

_HALF_LIVES, _SHORTER_BY = 7, 4

# A heap has a cache's files, the first to leave on top. An entry is a score and minus the file, so that on a tie the
# higher number leaves. A score that has risen since is put right when it comes to the top.
Heap = list[tuple[float, int]]


def with_best_counts(demand: Demand, opens_a_sending: Array, lacking: Callable[[Array, float], Array]) -> Traffic:
    """Try counting all requests, and only those that open a sending, with half-lives from the requests' span down."""
    span = float(np.ptp(demand.times)) if len(demand.times) else 0.0
    counted = [opens_a_sending] if opens_a_sending.all() else [np.ones_like(opens_a_sending), opens_a_sending]
    half_lives = [(span or 1.0) / _SHORTER_BY**step for step in range(_HALF_LIVES)]
    return demand.least(in_windows(demand, lacking(each, life)) for each in counted for life in half_lives)


@kernel
def empty_heap() -> Heap:
    return [(0.0, 0) for _ in range(0)]


@kernel
def offer(heap: Heap, held: Array, scores: Array, sizes: Array, room: int, file: int) -> int:
    """Take the file in, if files with lower scores can make room for it, and return the room that is left."""
    entry, making_way, freed = (scores[file], -file), empty_heap(), room
    while freed < sizes[file] and len(heap) and heap[0] < entry:
        score, lowest = heapq.heappop(heap)
        if score == scores[-lowest]:
            making_way.append((score, lowest))
            freed += sizes[-lowest]
        else:
            heapq.heappush(heap, (scores[-lowest], lowest))
    if freed < sizes[file]:
        for staying in making_way:
            heapq.heappush(heap, staying)
        return room
    for _, leaving in making_way:
        held[-leaving] = False
    heapq.heappush(heap, entry)
    held[file] = True
    return int(freed - sizes[file])
