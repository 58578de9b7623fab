"""Viewings put through the policy with no bytes, for a count and for each rival.

A viewer stops once it has watched enough, and stalls put that off. So the viewers are played here beside the server,
which learns of a stop only when its message arrives.
"""

import heapq
from collections.abc import Callable, Iterator
from math import ceil
from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array
from emulator.plan.setup import Setup
from emulator.request_table import RequestTable
from emulator.scheduling.viewers.policy import Conditions, Sent, ViewerPolicy, takes_effect
from emulator.scheduling.viewers.timetable import MICROSECONDS, NEVER
from emulator.schemes.titles.caches import TitleCaches

# Within a microsecond, caches are filled first. The server then takes starts, and then stops, each user by user.
_FILL, _START, _STOP = range(3)


def conditions_for(setup: Setup, has_repair: bool = False) -> Conditions:
    assert setup.viewing is not None
    video, link = setup.viewing.video, setup.link
    # Repair takes some round trips, and queues behind other segments.
    guard = min(video.buffer / 2, video.segment + 12 * link.delay) if has_repair else 0.0
    return Conditions(video, link.bandwidth, link.delay, guard)


class Watching(NamedTuple):
    """`Watching` has viewings in the order of their starts."""

    times: Array
    users: Array
    places: Array
    titles: Array
    watched: Array
    skipped: Array


class Audience:
    """An `Audience` plays viewings against the policy, and writes each one's start-up and stalls into `table`.

    Given a viewing's row, `hits_of` marks the segments that its cache holds whole.
    """

    def __init__(
        self,
        watching: Watching,
        caches: TitleCaches,
        conditions: Conditions,
        hits_of: Callable[[int], Array] | None = None,
    ) -> None:
        self.policy, self.table = ViewerPolicy(caches, conditions), RequestTable(len(watching.times))
        self.table.requested_at[:] = watching.times
        self._watching, self._video, self._delay = watching, conditions.video, conditions.delay
        self._hits_of = hits_of or (lambda row: caches.hits(watching.places.item(row), watching.titles.item(row)))
        times, users = watching.times.tolist(), watching.users.tolist()
        self._events = [(takes_effect(at + self._delay), _START, users[row], row) for row, at in enumerate(times)]
        firsts = np.unique(watching.places, return_index=True)[1].tolist()
        self._events += [(ceil(times[row] * MICROSECONDS - 1e-3), _FILL, 0, row) for row in firsts]
        heapq.heapify(self._events)
        # This has each serial's row, and the bytes that each cache was filled with.
        self.rows: list[int] = []
        self.filled: list[int] = []
        self._serials: dict[int, int] = {}
        self.now = 0.0

    def frames(self) -> Iterator[Array]:
        """Play to the end, and yield what is sent as records of `FRAME`, a few at a time."""
        events, policy = self._events, self.policy
        while events or policy.next_decision < NEVER:
            until = events[0][0] - 1 if events else NEVER - 1
            sent = policy.play(until) if policy.next_decision <= until else self._take(*heapq.heappop(events))
            for serial, arrivals in policy.reached_their_pause():
                self._plan_stop(self.rows[serial], arrivals)
            if len(sent.figures):
                self.now = sent.figures["at"].item(-1)
                yield sent.figures

    def cut_short(self) -> None:
        """Note how far those who are still watching have got by `now`."""
        for row, serial in self._serials.items():
            arrivals = self.policy.arrivals_so_far(serial)[: self._video.segments_in(self._watching.watched[row])]
            origins = self._origins(row, arrivals)
            begun = int((origins[1:] + np.arange(len(arrivals)) * self._video.segment <= self.now).sum())
            watched = min(max(0.0, self.now - origins[begun]), begun * self._video.segment, self._watching.watched[row])
            self._note(row, origins[: begun + 1], watched)

    def _take(self, at: int, what: int, _: int, row: int) -> Sent:
        watching, policy = self._watching, self.policy
        place, needed = watching.places.item(row), self._video.segments_in(watching.watched.item(row))
        if what == _FILL:
            self.filled.append(policy.fill(place))
            return Sent(np.zeros(0), [])
        if what == _STOP:
            return policy.stop(at, self._serials.pop(row), needed)
        serial = self._serials[row] = len(self.rows)
        self.rows.append(row)
        self.table.received_at[row] = watching.times[row] + self._delay
        first = self._video.segments_in(watching.skipped.item(row))
        return policy.start(at, serial, place, watching.titles.item(row), self._hits_of(row), first, needed)

    def _plan_stop(self, row: int, arrivals: Array) -> None:
        origins, watched = self._origins(row, arrivals), self._watching.watched.item(row)
        self._note(row, origins, watched)
        self.table.finished_at[row] = stops_at = origins.item(-1) + watched
        heapq.heappush(self._events, (takes_effect(stops_at + self._delay), _STOP, self._watching.users.item(row), row))

    def _origins(self, row: int, arrivals: Array) -> Array:
        """Return the viewing's origin at first, and after each of these segments."""
        late = arrivals - np.arange(len(arrivals)) * self._video.segment
        return np.maximum.accumulate(np.append(self._watching.times[row] + self._video.startup, late))

    def _note(self, row: int, origins: Array, watched: float) -> None:
        table, played = self.table, len(origins) - 1
        table.served_at[row] = origins[min(1, played)]
        table.stalled[row], table.watched[row], table.segments[row] = origins[-1] - origins[0], watched, played
