"""What every rival is given, and what it gives back."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array
from emulator.plan.designs.base import SchemeDesign
from emulator.plan.popularity import Popularity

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
