"""LFU: of the files that its own users have asked for, a cache keeps those with the highest decayed counts."""

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.jit import kernel
from emulator.rivals.demand import ByCache, Demand, Traffic
from emulator.rivals.scores import empty_heap, offer, with_best_counts
from emulator.schemes.decay import NO_REQUESTS, with_request
from emulator.schemes.sendings import opens_a_sending


def lfu(demand: Demand) -> Traffic:
    log = demand.by_cache
    opening = opens_a_sending(log.times, log.items, demand.max_wait)
    return with_best_counts(demand, opening, lambda counts, life: demand.lacking(_lacking(log, counts, life)))


@kernel
def _lacking(log: ByCache, counts: Array, half_life: float) -> Array:
    lacking = np.zeros(len(log.items), np.int64)
    held, scores = np.zeros(len(log.sizes), np.bool_), np.full(len(log.sizes), NO_REQUESTS)
    for cache in range(len(log.budgets)):
        heap, room = empty_heap(), log.budgets[cache]
        for row in range(log.starts[cache], log.starts[cache + 1]):
            item = log.items[row]
            if counts[row]:
                scores[item] = with_request(scores[item], log.times[row] / half_life)
            if not held[item]:
                lacking[row] = log.sizes[item]
                if log.sizes[item] <= log.budgets[cache]:
                    room = offer(heap, held, scores, log.sizes, room, item)
    return lacking
