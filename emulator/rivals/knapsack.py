"""The best caches that are filled once. A cached byte saves one byte in each sending of its file.

For caches that all hold the same, that makes a knapsack in which files may be cut. The optimum is, for

    a log          the files that would be sent most often
    a law          the most popular files, which is the rival `popular`
    worst demands  the tops of the largest files, so that the most that any file lacks is as small as can be
"""

from collections.abc import Iterator

import numpy as np

from emulator.kernels.arrays import Array
from emulator.rivals.demand import Demand, Traffic
from emulator.rivals.popular import in_order_of, own_favourites
from emulator.rivals.windows import in_windows
from emulator.schemes.sendings import opens_a_sending, window_openers


def knapsack(demand: Demand) -> Traffic | None:
    """With equal files that all are asked for at once, nothing here could beat both `uncoded` and `popular`."""
    if demand.sizes.min() == demand.sizes.max() and not (demand.known or demand.max_wait):
        return None
    return demand.least(_placements(demand))


def _placements(demand: Demand) -> Iterator[Traffic]:
    if demand.known and demand.popularity:
        times, files, order = demand.times[: demand.known], demand.files[: demand.known], demand.popularity.order
        costs, last_asked = _cost_of_a_byte(demand)[order], np.full(len(demand.sizes), -np.inf)
        last_asked[files] = times
        # Of files that cost the same, the first try keeps the most requested, and the second the most recent.
        for ranked in (np.argsort(-costs, kind="stable"), np.lexsort((-last_asked[order], -costs))):
            yield in_order_of(demand, demand.popularity._replace(order=order[ranked]))
    if demand.past:
        log = demand.by_cache
        yield own_favourites(demand, opens_a_sending(log.times, log.items, demand.max_wait) & (log.rows < demand.past))
    yield _levelled(demand.worst_for(demand.sizes))


def _cost_of_a_byte(demand: Demand) -> Array:
    """Count each file's sendings. Where speeds differ, a sending weighs as much as its slowest cache is slow."""
    known = slice(demand.known)
    openers = window_openers(demand.times[known], demand.files[known], demand.max_wait)
    paces, slowest = np.ones(demand.caches.max() + 1), np.zeros(demand.known)
    if demand.speeds is not None:
        paces[:] = 1 / demand.speeds.max(initial=1.0)
        np.maximum.at(paces, demand.caches[demand.counted], 1 / demand.speeds)
    np.maximum.at(slowest, openers, paces[demand.caches[known]])
    return np.bincount(demand.files[known], slowest, len(demand.sizes))


def _levelled(demand: Demand) -> Traffic:
    design, files = demand.design, demand.files[demand.counted]
    known = demand.sizes[: design.known]
    levels = np.array([level_for(known, budget) for budget in design.budgets.tolist()])
    lacking = np.minimum(demand.sizes[files], levels[demand.kinds[demand.counted]])
    placement = int(np.maximum(known - levels[-1], 0).sum())
    return in_windows(demand, np.where(files < design.known, lacking, demand.sizes[files]), placement)


def level_for(sizes: Array, budget: int) -> int:
    """Return the fewest bytes that a file may lack, if `budget` bytes are to hold the rest of every file.

    >>> level_for(np.array([100, 100, 10, 10]), budget=188)
    8
    """
    tops = np.cumsum(np.sort(sizes)[::-1])
    return int((-((budget - tops) // np.arange(1, len(tops) + 1))).max(initial=0))
