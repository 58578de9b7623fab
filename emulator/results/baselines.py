"""What caches without coding would send for the requests that a run served. These are counts: no byte is moved."""

from collections import OrderedDict
from fractions import Fraction

import numpy as np

from emulator.coding.rows import Array
from emulator.plan.designs.base import SchemeDesign
from emulator.plan.popularity import Popularity
from emulator.plan.workload import History
from emulator.protocol.instants import is_in_window
from emulator.protocol.request_table import RequestTable


class Rivals:
    """`max_wait` is None where all asked at once."""

    def __init__(self, design: SchemeDesign, served: RequestTable, max_wait: float | None) -> None:
        self._design, self._served, self._max_wait = design, served, max_wait
        self._sizes, self._files = design.inputs.sizes, served.file
        self._kinds = np.zeros(len(served), np.int64) if design.kinds is None else design.kinds[served.place]

    def unicast(self) -> int:
        """Caches that hold the same share of every file, and a stream for each request."""
        return self._same_share(np.arange(len(self._served)))

    def uncoded(self, by_deadline: bool) -> int:
        """The same caches under the run's own policy, with a stream for each file among requests served together."""
        if by_deadline and self._max_wait is not None:
            return self._same_share(self._windows(np.ones(len(self._served), np.bool_)))
        batches = np.unique(self._served.served_at, return_inverse=True)[1]
        return self._same_share(batches * len(self._sizes) + self._files)

    def popular(self, popularity: Popularity) -> int:
        held = popularity.held(self._sizes, self._design.budgets[self._kinds], self._files)
        return self._in_windows(self._sizes[self._files] - held)

    def lru(self, history: History | None) -> int:
        """A file enters when it is requested, unless it is larger than the cache."""
        sizes, budgets, kinds = self._sizes.tolist(), self._design.budgets.tolist(), self._design.kinds
        held: dict[int, OrderedDict[int, None]] = {}
        room: dict[int, int] = {}

        def misses(cache: int, file: int) -> bool:
            if cache not in held:
                held[cache], room[cache] = OrderedDict(), budgets[0 if kinds is None else kinds[cache]]
            own = held[cache]
            if file in own:
                own.move_to_end(file)
                return False
            if sizes[file] <= budgets[0 if kinds is None else kinds[cache]]:
                own[file] = None
                room[cache] -= sizes[file]
                while room[cache] < 0:
                    room[cache] += sizes[own.popitem(last=False)[0]]
            return True

        for cache, file in zip(history.caches.tolist(), history.files.tolist(), strict=True) if history else ():
            if cache < self._design.caches:
                misses(cache, file)
        missed = np.fromiter(
            map(misses, self._served.place.tolist(), self._files.tolist()), np.bool_, len(self._served)
        )
        return self._in_windows(self._sizes[self._files] * missed)

    def _windows(self, missing: Array) -> Array:
        """For each request that is `missing` something, its stream. A miss opens a window for its file."""
        if self._max_wait is None:
            return self._files[missing]
        times = self._served.received_at[missing]
        order, streams = np.argsort(times, kind="stable"), list[int]()
        latest: dict[int, tuple[float, int]] = {}
        for at, file in zip(times[order].tolist(), self._files[missing][order].tolist(), strict=True):
            if file not in latest or not is_in_window(at, latest[file][0], self._max_wait):
                latest[file] = at, len(streams)
            streams.append(latest[file][1])
        return np.array(streams, np.int64)[np.argsort(order)]

    def _in_windows(self, lacking: Array) -> int:
        """A stream is as long as the most that any of its requests lacks."""
        streams = self._windows(lacking > 0)
        longest = np.zeros(streams.max(initial=0) + 1, np.int64)
        np.maximum.at(longest, streams, lacking[lacking > 0])
        return sum(longest.tolist())

    def _same_share(self, streams: Array) -> int:
        """A stream must do for the smallest cache among its requests."""
        order = np.lexsort((self._kinds, streams))
        leading = order[np.unique(streams[order], return_index=True)[1]]
        sizes, kinds, design = self._sizes[self._files[leading]], self._kinds[leading], self._design
        total = Fraction(0)
        for kind in np.unique(kinds).tolist():
            total += (1 - design.memories[kind] / design.files) * sum(sizes[kinds == kind].tolist())
        return round(total)
