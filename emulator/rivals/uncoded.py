"""The papers' uncoded caching: every cache holds the same share of every file that placement knows."""

from fractions import Fraction

import numpy as np

from emulator.kernels.arrays import Array
from emulator.rivals.demand import GONE, HIT, Demand, Traffic
from emulator.rivals.windows import in_windows


def uncoded(demand: Demand) -> Traffic:
    """The rival waits as the run's own policy does, with a stream for each file among requests served together."""
    design, files = demand.design, demand.files[demand.counted]
    if demand.by_deadline:
        _, stream_of, due, *_ = in_windows(demand, np.ones(len(files), np.int64))
    else:
        served = ~np.isnan(demand.served_at[demand.counted])
        moments, batches = np.unique(demand.served_at[demand.counted][served], return_inverse=True)
        stream_of = np.full(len(files), GONE)
        streams, stream_of[served] = np.unique(batches * design.files + files[served], return_inverse=True)
        due = moments[streams // design.files]
    sent, sizes = _streamed(demand, stream_of)
    whole = np.array([share == 1 for share in design.shares])[demand.kinds[demand.counted]] & (files < design.known)
    placement = round(design.shares[-1] * int(demand.sizes[: design.known].sum()))
    held = np.array(design.shares, float)[demand.kinds[demand.counted]] * (files < design.known)
    return Traffic(sent, np.where(whole, HIT, stream_of), due, sizes, demand.sizes[files] * (1 - held), placement)


def unicast(demand: Demand) -> int:
    """Count the same caches with a stream for each request that the run served."""
    served = ~np.isnan(demand.served_at[demand.counted])
    return _streamed(demand, np.where(served, np.arange(len(served)), GONE))[0]


def without_caches(demand: Demand, antennas: int) -> Traffic:
    """Each request gets its whole file at once, in a stream of its own. Several antennas send several at a time."""
    sizes = demand.sizes[demand.files[demand.counted]]
    shares = sizes / min(antennas, len(sizes))
    return Traffic(int(sizes.sum()), np.arange(len(sizes)), demand.times[demand.counted], shares, sizes)


def _streamed(demand: Demand, stream_of: Array) -> tuple[int, Array]:
    """Return the exact total, and about each stream's bytes. A stream must do for the smallest cache that asks."""
    design, rows = demand.design, np.flatnonzero(stream_of != GONE)
    streams, files = stream_of[rows], np.full(stream_of.max(initial=-1) + 1, GONE)
    kinds = np.full(len(files), len(design.shares))
    files[streams] = demand.files[demand.counted][rows]
    np.minimum.at(kinds, streams, demand.kinds[demand.counted][rows])
    kinds, files = kinds[files != GONE], files[files != GONE]
    sizes = demand.sizes[files]
    cachable = np.where(files < design.known, sizes, 0)
    total = Fraction(sum(sizes.tolist()))
    for kind in np.flatnonzero(np.bincount(kinds)).tolist():
        total -= design.shares[kind] * sum(cachable[kinds == kind].tolist())
    return round(total), sizes - np.array(design.shares, float)[kinds] * cachable
