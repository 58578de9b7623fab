"""Caches that overhear: as LFU, but by everyone's counts, and from every file that is broadcast.

A file can be kept once its window has closed. All caches of one size hear the same, and so hold the same files.
"""

from typing import NamedTuple

import numpy as np

from emulator.instants import is_in_window
from emulator.kernels.arrays import Array
from emulator.kernels.jit import kernel
from emulator.rivals.demand import Demand, Traffic
from emulator.rivals.scores import empty_heap, offer, with_best_counts
from emulator.rivals.windows import NO_WINDOW, opens_window
from emulator.schemes.decay import NO_REQUESTS, with_request
from emulator.schemes.sendings import opens_a_sending


class _OverheardRequests(NamedTuple):
    times: Array  # [request]
    gone: Array  # [request]
    kinds: Array  # [request]
    files: Array  # [request]
    sizes: Array  # [file]
    budgets: Array  # [kind]
    past: int
    max_wait: float


def heard(demand: Demand) -> Traffic:
    requests = demand.times, demand.gone, demand.kinds, demand.files
    log = _OverheardRequests(*requests, demand.sizes, demand.design.budgets, demand.past, demand.max_wait)
    opening = opens_a_sending(demand.times, demand.files, demand.max_wait)
    return with_best_counts(demand, opening, lambda counts, life: _lacking(log, counts, life)[demand.counted])


@kernel
def _lacking(log: _OverheardRequests, counts: Array, half_life: float) -> Array:
    lacking, kinds, library = np.zeros(len(log.times), np.int64), len(log.budgets), len(log.sizes)
    held, scores = np.zeros((kinds, library), np.bool_), np.full(library, NO_REQUESTS)
    heaps, rooms = [empty_heap() for _ in range(kinds)], log.budgets.copy()
    # The files whose windows are open are `sendings[closed:opened]`, the oldest first.
    opened_at, sendings, closed, opened = np.full(library, NO_WINDOW), np.empty(len(log.times), np.int64), 0, 0
    for row in range(len(log.times)):
        at, file = log.times[row], log.files[row]
        # The warm-up's last windows close before the run starts, so none of its requests rides on one for free.
        while closed < opened and (row == log.past or not is_in_window(at, opened_at[sendings[closed]], log.max_wait)):
            sent = sendings[closed]
            opened_at[sent], closed = NO_WINDOW, closed + 1
            for kind in range(kinds):
                if not held[kind, sent] and log.sizes[sent] <= log.budgets[kind]:
                    rooms[kind] = offer(heaps[kind], held[kind], scores, log.sizes, rooms[kind], sent)
        if counts[row]:
            scores[file] = with_request(scores[file], at / half_life)
        if not held[log.kinds[row], file]:
            lacking[row] = log.sizes[file]
            if opens_window(at, log.gone[row], opened_at[file], log.max_wait):
                opened_at[file], sendings[opened], opened = at, file, opened + 1
    return lacking
