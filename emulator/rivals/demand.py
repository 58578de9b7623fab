"""What every rival is given, and what it gives back."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array
from emulator.plan.designs.base import SchemeDesign
from emulator.plan.popularity import Popularity
from emulator.plan.workload import worst_demands

# These stand in place of a request's stream: its cache has the whole file, or its user leaves before it is due.
HIT, GONE = -1, -2


class Traffic(NamedTuple):
    """A stream is one sending of what some requests lack of a file. `stream_of` has each counted request's.

    `due` and `sizes` are by stream, in the order in which they go to the link. `lacking` is the bytes that each request
    needs of its stream. `placement` is what it takes to fill the caches beforehand, with each byte broadcast once.
    """

    sent: int
    stream_of: Array
    due: Array
    sizes: Array
    lacking: Array
    placement: int = 0


class ByCache(NamedTuple):
    """`ByCache` has the requests sorted by cache, for a kernel that replays one cache after another.

    An item is a file as one cache knows it, so no two caches have an item in common. Cache c has the requests from
    `starts[c]` to `starts[c + 1]`.
    """

    rows: Array  # This has each request's row in the `Demand`.
    times: Array  # [request]
    items: Array  # [request]
    sizes: Array  # [item]
    starts: Array  # [cache]
    budgets: Array  # [cache]


@dataclass(frozen=True)
class Demand:
    """A `Demand` has requests in the order in which the server got them. The first `past` are an uncounted warm-up.

    `gone` is when the server would learn that the user has left, and `served_at` when the run served the request.
    """

    times: Array
    caches: Array
    files: Array
    gone: Array
    served_at: Array
    past: int
    max_wait: float
    by_deadline: bool
    design: SchemeDesign
    popularity: Popularity | None
    # This has the speed of each counted request's user, where speeds differ.
    speeds: Array | None = None
    # Caches that are filled once may go by so many of the first requests: the warm-up, or all of a log that has none.
    known: int = 0
    are_worst: bool = False
    # This has the seed of each counted request's cache, for a scheme whose caches are drawn at random.
    cache_seeds: Array | None = None

    @property
    def sizes(self) -> Array:
        return self.design.inputs.sizes

    @property
    def counted(self) -> slice:
        return slice(self.past, None)

    @cached_property
    def kinds(self) -> Array:
        """This has each request's kind of cache. A user of the warm-up who never comes back has the smallest."""
        kinds = self.design.kinds
        if kinds is None:
            return np.zeros(len(self.caches), np.int64)
        return np.append(kinds, 0)[np.minimum(self.caches, len(kinds))]

    @cached_property
    def by_cache(self) -> ByCache:
        """The caches that only the warm-up has are left out."""
        rows = np.flatnonzero(np.isin(self.caches, self.caches[self.counted]))
        rows = rows[np.argsort(self.caches[rows], kind="stable")]
        pairs, items = np.unique(self.caches[rows] * len(self.sizes) + self.files[rows], return_inverse=True)
        starts = np.flatnonzero(np.diff(self.caches[rows], prepend=-1, append=-1))
        budgets = self.design.budgets[self.kinds[rows[starts[:-1]]]]
        return ByCache(rows, self.times[rows], items, self.sizes[pairs % len(self.sizes)], starts, budgets)

    def lacking(self, lacking_by_cache: Array) -> Array:
        """Reorder values from the order of `by_cache` to that of the counted requests."""
        lacking = np.zeros(len(self.times), np.int64)
        lacking[self.by_cache.rows] = lacking_by_cache
        return lacking[self.counted]

    def worst_for(self, lacking: Array) -> "Demand":
        """Give worst demands to caches that lack so much of each file. Other demands stay as they are.

        Where files differ in size, no demands are the worst for every placement, so each side meets its own.
        """
        if not self.are_worst or self.sizes.min() == self.sizes.max() or not len(self.files):
            return self
        order = self.design.worst_files(lacking)
        return replace(self, files=worst_demands(order, self.caches, self.design.kinds, in_groups=False))

    def least(self, tried: Iterable[Traffic]) -> Traffic:
        """Pick the traffic that costs least. Choosing afterwards is hindsight, in the rival's favour."""
        return min(tried, key=lambda each: each.sent if self.speeds is None else self.airtimes(each).sum())

    def airtimes(self, traffic: Traffic) -> Array:
        """Return each stream's seconds. Each of its bytes goes at the speed of the slowest request that lacks it."""
        assert self.speeds is not None
        rows = np.flatnonzero(traffic.stream_of >= 0)
        rows = rows[np.lexsort((-traffic.lacking[rows], traffic.stream_of[rows]))]
        streams, lacking = traffic.stream_of[rows], traffic.lacking[rows]
        # This finds the slowest so far, from the request that lacks most down. Ranks rise from stream to stream.
        paces, ranks = np.unique(8 / self.speeds[rows], return_inverse=True)
        slowest = np.maximum.accumulate(streams * len(paces) + ranks) - streams * len(paces)
        beyond_the_next = lacking - np.append(lacking[1:] * (streams[1:] == streams[:-1]), 0)[: len(rows)]
        return np.bincount(streams, beyond_the_next * paces[slowest], len(traffic.sizes))
