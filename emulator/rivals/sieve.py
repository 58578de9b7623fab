"""SIEVE (Zhang and others, 2024): files stay in the order in which they came, and a hit only marks its file.

To make room, a hand moves from the oldest towards the newest. It clears the marks that it passes, evicts the first
file that has none, and goes on from there the next time.
"""

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.jit import kernel
from emulator.rivals.demand import ByCache, Demand, Traffic
from emulator.rivals.queues import Links, clear, links_for, push, remove
from emulator.rivals.windows import in_windows


def sieve(demand: Demand) -> Traffic:
    log = demand.by_cache
    return in_windows(demand, demand.lacking(_lacking(log, links_for(len(log.sizes), 1))))


@kernel
def _lacking(log: ByCache, links: Links) -> Array:
    lacking, queue = np.zeros(len(log.items), np.int64), len(log.sizes)
    held, marked = np.zeros(queue, np.bool_), np.zeros(queue + 1, np.bool_)
    for cache in range(len(log.budgets)):
        room, hand = log.budgets[cache], queue
        clear(links, queue)
        for row in range(log.starts[cache], log.starts[cache + 1]):
            item = log.items[row]
            if held[item]:
                marked[item] = True
                continue
            size = lacking[row] = log.sizes[item]
            if size > log.budgets[cache]:
                continue
            while room < size:
                if hand != queue and not marked[hand]:
                    remove(links, hand)
                    held[hand], room = False, room + log.sizes[hand]
                marked[hand], hand = False, links.newer[hand]
            push(links, queue, item)
            held[item], room = True, room - size
    return lacking
