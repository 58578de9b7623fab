"""S3-FIFO (Yang and others, 2023), with libCacheSim's defaults: three queues, each first in, first out.

A new file enters the small queue, which has a tenth of the room. If it is hit twice there it moves on to the main
queue, and otherwise only its name is kept, among the ghosts. A file that is missed as a ghost goes straight to the main
queue, where each hit, up to three, buys one more turn. A file as large as the small queue is never cached.
"""

from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper, kernel
from emulator.rivals.demand import ByCache, Demand, Traffic
from emulator.rivals.queues import Links, clear, links_for, push, remove
from emulator.rivals.windows import in_windows

_SMALL, _MAIN, _GHOSTS, _NOWHERE = range(4)
_SMALL_SHARE, _GHOST_SHARE = 0.1, 0.9
_HITS_TO_MOVE_ON, _MOST_TURNS = 2, 3


class _ThreeQueues(NamedTuple):
    links: Links
    sizes: Array  # [item]
    queue_of: Array  # [item]
    hits: Array  # This counts each item's hits since it entered its queue.
    used: Array  # [queue], in bytes
    limits: Array  # [queue], in bytes


def s3fifo(demand: Demand) -> Traffic:
    log = demand.by_cache
    items, by_queue = len(log.sizes), np.zeros((2, 3), np.int64)
    cache = _ThreeQueues(links_for(items, 3), log.sizes, np.full(items, _NOWHERE), np.zeros(items, np.int64), *by_queue)
    return in_windows(demand, demand.lacking(_lacking(log, cache)))


@helper
def _move(cache: _ThreeQueues, item: int, queue: int) -> None:
    if cache.queue_of[item] != _NOWHERE:
        remove(cache.links, item)
        cache.used[cache.queue_of[item]] -= cache.sizes[item]
    cache.queue_of[item], cache.hits[item] = queue, 0
    if queue != _NOWHERE:
        push(cache.links, len(cache.sizes) + queue, item)
        cache.used[queue] += cache.sizes[item]


@helper
def _oldest(cache: _ThreeQueues, queue: int) -> int:
    oldest: int = cache.links.newer[len(cache.sizes) + queue]
    return oldest


@helper
def _evict_from_small(cache: _ThreeQueues) -> None:
    while cache.used[_SMALL]:
        item = _oldest(cache, _SMALL)
        if cache.hits[item] < _HITS_TO_MOVE_ON:
            _move(cache, item, _GHOSTS)
            while cache.used[_GHOSTS] > cache.limits[_GHOSTS]:
                _move(cache, _oldest(cache, _GHOSTS), _NOWHERE)
            return
        _move(cache, item, _MAIN)


@helper
def _evict_from_main(cache: _ThreeQueues) -> None:
    while True:
        item = _oldest(cache, _MAIN)
        turns = min(cache.hits[item], _MOST_TURNS)
        if not turns:
            _move(cache, item, _NOWHERE)
            return
        _move(cache, item, _MAIN)
        cache.hits[item] = turns - 1


@kernel
def _lacking(log: ByCache, cache: _ThreeQueues) -> Array:
    lacking, used, limits = np.zeros(len(log.items), np.int64), cache.used, cache.limits
    for number in range(len(log.budgets)):
        budget, has_evicted = log.budgets[number], False
        limits[_SMALL], limits[_GHOSTS] = int(budget * _SMALL_SHARE), int(budget * _GHOST_SHARE)
        limits[_MAIN] = budget - limits[_SMALL]
        for queue in (_SMALL, _MAIN, _GHOSTS):
            clear(cache.links, len(cache.sizes) + queue)
            used[queue] = 0
        for row in range(log.starts[number], log.starts[number + 1]):
            item = log.items[row]
            if cache.queue_of[item] in (_SMALL, _MAIN):
                cache.hits[item] += 1
                continue
            size = lacking[row] = cache.sizes[item]
            if size >= limits[_SMALL]:
                continue
            was_ghost = cache.queue_of[item] == _GHOSTS
            _move(cache, item, _NOWHERE)
            while used[_SMALL] + used[_MAIN] + size > budget:
                has_evicted = True
                if used[_MAIN] > limits[_MAIN] or not used[_SMALL]:
                    _evict_from_main(cache)
                else:
                    _evict_from_small(cache)
            # Until the cache is first full, what the small queue has no room for fills the main one.
            overflows = not has_evicted and used[_SMALL] >= limits[_SMALL]
            _move(cache, item, _MAIN if was_ghost or overflows else _SMALL)
    return lacking
