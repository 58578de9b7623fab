"""LRU: a file enters when it is requested, unless it is larger than the cache. The least recently requested leave."""

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.jit import kernel
from emulator.rivals.demand import ByCache, Demand, Traffic
from emulator.rivals.queues import Links, clear, links_for, pop_oldest, push, remove
from emulator.rivals.windows import in_windows


def lru(demand: Demand) -> Traffic:
    log = demand.by_cache
    return in_windows(demand, demand.lacking(_lacking(log, links_for(len(log.sizes), 1))))


@kernel
def _lacking(log: ByCache, links: Links) -> Array:
    lacking, held, queue = np.zeros(len(log.items), np.int64), np.zeros(len(log.sizes), np.bool_), len(log.sizes)
    for cache in range(len(log.budgets)):
        room = log.budgets[cache]
        clear(links, queue)
        for row in range(log.starts[cache], log.starts[cache + 1]):
            item = log.items[row]
            if held[item]:
                remove(links, item)
                push(links, queue, item)
                continue
            size = lacking[row] = log.sizes[item]
            if size > log.budgets[cache]:
                continue
            while room < size:
                oldest = pop_oldest(links, queue)
                held[oldest], room = False, room + log.sizes[oldest]
            push(links, queue, item)
            held[item], room = True, room - size
    return lacking
