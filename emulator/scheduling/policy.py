"""What the policies have in common: events go in, and rounds come out."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from emulator.cache_id import CacheId
from emulator.coding.columns import COMPLETE, SERIALS, plans_in, split, versioning_in, width_for
from emulator.coding.rows import Rows
from emulator.kernels.arrays import Array, with_room
from emulator.request_table import RequestTable
from emulator.scheduling.output import BATCH, DONE, FROM_CACHE, METHODS, Written
from emulator.scheduling.queue import ASK, EVENT, NO_ONE, ROW, TIME, WITHDRAW, RequestQueue, no_chains
from emulator.scheduling.rounds import BatchPlanner, Round
from emulator.schemes.base import BuiltScheme


class HoldRule(NamedTuple):
    """A `HoldRule` says how long requests are held, and by which policy. `shared` caches serve several users each."""

    max_wait: float
    by_deadline: bool = False
    shared: bool = False


class Stretch(NamedTuple):
    """A `Stretch` is some consecutive rounds: when each is served, how it is delivered, and the columns of all."""

    times: Array
    methods: Array
    columns: Rows


class Policy(ABC):
    """A policy holds requests until they are due, and then plans their rounds. It knows them by their serials.

    A server tells it of each request as it comes, and calls `serve` after that and at the `deadline`. A count lets it
    `foresee` all events, and takes whole `stretches`. The kernel is the same, and takes no event before its time.
    A request whose cache holds its whole file is not held, and gets a round with no packets at once.
    """

    def __init__(self, scheme: BuiltScheme, requests: RequestTable, rule: HoldRule) -> None:
        self._requests, self._planner = requests, BatchPlanner(scheme, requests, rule.shared)
        self._layers, self._width = len(scheme.grids), width_for(len(scheme.grids))
        self._waiting = RequestQueue(
            rows=np.zeros(0, ROW),
            links=np.zeros((0, 3, 2), np.int32),
            chains=no_chains(len(scheme.grids[0].sizes)),
            events=np.zeros(0, EVENT),
            time=np.zeros(1, TIME),
            kinds=np.zeros(0, np.int64) if scheme.kinds is None else np.require(scheme.kinds, np.int64, ["C", "W"]),
            covered=np.zeros((0, 0), np.bool_) if scheme.covered is None else np.ascontiguousarray(scheme.covered),
        )
        self._time = self._waiting.time[0]
        self._time["max_wait"], self._time["until"] = rule.max_wait, -inf
        # A server gathers here the events that the kernel has not had yet, and the requests still to be completed.
        self._news: list[tuple[float, int, int]] = []
        self._open: set[int] = set()
        self._may_hit, self._is_urgent = scheme.follows or scheme.covered is not None, False
        self.deadline: float | None = None

    @abstractmethod
    def _advance(self) -> Written: ...

    @property
    def held(self) -> int:
        return len(self._open)

    @property
    def now(self) -> float:
        return float(self._time["now"])

    @property
    def only_gathers(self) -> bool:
        """This says that a new request would only join the waiting ones, and change no deadline."""
        return not self._may_hit and self.deadline is not None

    def precompile(self) -> None:
        """Load the kernel, or compile it, before any user waits."""
        self._advance()

    def received_at(self) -> Array:
        """Return when each request was received, by serial. It is NaN for a foreseen request that has not come yet."""
        return np.array(self._waiting.rows["at"][: len(self._requests)])

    def wants(self, serials: Array) -> tuple[Array, Array]:
        """Return the wire id of each request's cache, and its file."""
        rows = self._waiting.rows
        return rows["cache"][serials], rows["file"][serials]

    def add(self, serial: int, at: float, cache: CacheId, file: int) -> None:
        if serial >= len(self._waiting.rows):
            self._make_rows(serial + 1)
        self._waiting.rows[serial] = at, cache.wire_id, file, cache.place, 0, NO_ONE, False
        self._news.append((at, serial, ASK))
        self._open.add(serial)
        self._is_urgent |= not self.only_gathers

    def remove(self, serial: int) -> None:
        if serial in self._open:
            self._open.remove(serial)
            self._news.append((0.0, serial, WITHDRAW))
            self._is_urgent = True

    def has_work(self, now: float) -> bool:
        """A request that only joins the waiting ones can be taken in later, which saves a call of the kernel."""
        return self._is_urgent or (self.deadline is not None and now >= self.deadline)

    def lose(self, cache: CacheId, serials: list[int]) -> None:
        """Stop counting on a cache that follows the demand, and send these requests their files uncoded."""
        raise NotImplementedError

    def serve(self, now: float, everyone: bool) -> Iterator[Round]:
        """Yield the rounds that are due. With `everyone`, no request waits any longer."""
        time, count, self._is_urgent = self._time, len(self._news), False
        if count > len(self._waiting.events):
            self._waiting = self._waiting.replace(events=np.zeros(2 * count, EVENT))
        for position, event in enumerate(self._news):
            self._waiting.events[position] = event
        self._news.clear()
        time["now"], time["everyone"], time["taken"], time["arrived"] = now, everyone, 0, count
        for stretch in self._stretches():
            for position in range(len(stretch.times)):
                for each in self.rounds_at(stretch, position):
                    self._open.difference_update(each.completed)
                    yield each
        self.deadline = None if (deadline := float(time["deadline"])) == inf else deadline

    def foresee(self, events: Array) -> None:
        """Take all events of a count beforehand. The table must have all requests already."""
        self._make_rows(len(self._requests))
        rows, caches = self._waiting.rows, self._requests.caches(slice(None))
        for field, values in ("cache", caches.wire_ids), ("file", self._requests.file), ("place", caches.places):
            rows[field][: len(values)] = values
        rows["at"], rows["chain"], self._time["known"] = np.nan, NO_ONE, len(events)
        self._waiting = self._waiting.replace(events=events)

    def stretches(self, until: float) -> Iterator[Stretch]:
        """Yield the rounds of the instants that end before `until`. Deal with each stretch before taking the next."""
        self._time["until"] = until
        return self._stretches()

    def rounds_at(self, stretch: Stretch, position: int) -> list[Round]:
        """Return the stretch's round at this position, or all the rounds that its batch is split into."""
        own = Rows(
            stretch.columns.starts[position * self._width : (position + 1) * self._width + 1], stretch.columns.terms
        )
        columns = split(own)
        if (method := stretch.methods.item(position)) == BATCH:
            return self._plan(columns[SERIALS])
        plans, complete = plans_in(columns, METHODS[method]), columns[COMPLETE].astype(np.bool_)
        return [Round(plans, columns[SERIALS], complete, bool(method == FROM_CACHE), versioning_in(columns), own)]

    def _plan(self, batch: Array) -> list[Round]:
        return self._planner.rounds(batch)

    def _stretches(self) -> Iterator[Stretch]:
        outcome = None
        while outcome != DONE:
            outcome, times, methods, starts, values = self._advance()
            if len(times):
                yield Stretch(times, methods, Rows(starts, values))

    def _make_rows(self, count: int) -> None:
        rows, links = self._waiting.rows, self._waiting.links
        self._waiting = self._waiting.replace(rows=with_room(rows, count), links=with_room(links, count))
