"""Caches that are filled once, with whole files in some order and a part of the next."""

import numpy as np

from emulator.kernels.arrays import Array, occurrence
from emulator.plan.popularity import Popularity
from emulator.rivals.demand import Demand, Traffic
from emulator.rivals.windows import in_windows


def popular(demand: Demand) -> Traffic | None:
    """All caches go by the popularity that the server knows."""
    return demand.popularity and in_order_of(at_its_worst(demand, demand.popularity), demand.popularity)


def at_its_worst(demand: Demand, popularity: Popularity) -> Demand:
    return demand.worst_for(popularity.lacking(demand.sizes, demand.design.budgets[0]))


def in_order_of(demand: Demand, popularity: Popularity) -> Traffic:
    budgets, sizes, files = demand.design.budgets, demand.sizes, demand.files[demand.counted]
    held = popularity.held(sizes, budgets[demand.kinds[demand.counted]], files)
    return in_windows(demand, sizes[files] - held, min(int(budgets[-1]), int(sizes[popularity.order].sum())))


def local(demand: Demand) -> Traffic | None:
    """Each cache goes by what its own users asked for in the warm-up."""
    return own_favourites(demand, demand.by_cache.rows < demand.past) if demand.past else None


def own_favourites(demand: Demand, counts_for_its_file: Array) -> Traffic:
    """Each cache counts those of `by_cache`'s requests that are marked. Ties go to the file that came first."""
    log, marked = demand.by_cache, np.flatnonzero(counts_for_its_file)
    items, firsts, counts = np.unique(log.items[marked], return_index=True, return_counts=True)
    caches = np.searchsorted(log.starts, marked[firsts], "right") - 1
    order = np.lexsort((firsts, -counts, caches))
    items, caches, firsts = items[order], caches[order], firsts[order]
    sizes = log.sizes[items]
    before = np.cumsum(sizes) - sizes
    before_in_cache = before - before[np.arange(len(items)) - occurrence(caches)]
    held, placed = np.zeros(len(log.sizes), np.int64), np.zeros(len(demand.sizes), np.int64)
    held[items] = np.clip(log.budgets[caches] - before_in_cache, 0, sizes)
    np.maximum.at(placed, demand.files[log.rows[marked[firsts]]], held[items])
    return in_windows(demand, demand.lacking((log.sizes - held)[log.items]), int(placed.sum()))
