"""Caches that are filled once, with whole files in the order of their popularity and a part of the next."""

import numpy as np

from emulator.kernels.arrays import occurrence
from emulator.rivals.demand import Demand, Traffic
from emulator.rivals.windows import in_windows


def popular(demand: Demand) -> Traffic | None:
    """All caches go by the popularity that the server knows."""
    popularity, budgets, sizes = demand.popularity, demand.design.budgets, demand.sizes
    if popularity is None:
        return None
    files = demand.files[demand.counted]
    held = popularity.held(sizes, budgets[demand.kinds[demand.counted]], files)
    return in_windows(demand, sizes[files] - held, min(int(budgets[-1]), int(sizes[popularity.order].sum())))


def local(demand: Demand) -> Traffic | None:
    """Each cache goes by what its own users asked for in the warm-up. Ties go to the file that they asked for first."""
    if not demand.past:
        return None
    log = demand.by_cache
    past = np.flatnonzero(log.rows < demand.past)
    items, firsts, counts = np.unique(log.items[past], return_index=True, return_counts=True)
    caches = np.searchsorted(log.starts, past[firsts], "right") - 1
    order = np.lexsort((firsts, -counts, caches))
    items, caches, firsts = items[order], caches[order], firsts[order]
    sizes = log.sizes[items]
    before = np.cumsum(sizes) - sizes
    before_in_cache = before - before[np.arange(len(items)) - occurrence(caches)]
    held, placed = np.zeros(len(log.sizes), np.int64), np.zeros(len(demand.sizes), np.int64)
    held[items] = np.clip(log.budgets[caches] - before_in_cache, 0, sizes)
    np.maximum.at(placed, demand.files[log.rows[past[firsts]]], held[items])
    return in_windows(demand, demand.lacking((log.sizes - held)[log.items]), int(placed.sum()))
