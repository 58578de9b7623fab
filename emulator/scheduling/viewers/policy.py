"""The policy for viewers: starts and stops go in, and frames come out. A server, a count and each rival drive it."""

from collections.abc import Iterator
from math import ceil
from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array, with_room
from emulator.scheduling.viewers.coded_rounds import CodedRound, CodedRounds
from emulator.scheduling.viewers.standing_plan import NOT_PLANNED
from emulator.scheduling.viewers.timetable import (
    FRAME,
    MICROSECONDS,
    NEVER,
    NO_ONE,
    PART,
    ROUND_IS_DUE,
    STATE,
    VIEWER,
    Rule,
    Timetable,
    play,
)
from emulator.schemes.titles.caches import TitleCaches
from emulator.video import Video
from emulator.wire.segments import DIGEST_SIZE, STARTED, Contents, Notice

_FEWEST_TICKS, _MOST_TICKS = 4, 32


def takes_effect(received_at: float) -> int:
    """Return the microsecond at which the server acts on a message. It is after any decision that it has made."""
    return round(received_at * MICROSECONDS) + 1


class Conditions(NamedTuple):
    """Without `merges`, each viewer has a stream of its own. Only a server that `lists_frames` can fill them."""

    video: Video
    bandwidth: float
    delay: float
    guard: float = 0.0
    merges: bool = True
    pays_headers: bool = True
    lists_frames: bool = False


class Sent(NamedTuple):
    """`figures` has records of `FRAME`, and `contents` has the same frames if they are listed."""

    figures: Array
    contents: list[Contents | Notice]


class ViewerPolicy:
    """Before a `start` or a `stop` at some microsecond, call `play` up to the one before."""

    def __init__(self, caches: TitleCaches, conditions: Conditions) -> None:
        self.caches, self._conditions, video, segments = caches, conditions, conditions.video, caches.segments
        # A start-up time has at least four ticks, so a first segment can wait for one and still come in time.
        ticks = min(max(ceil(4 * video.segment / max(video.startup, 1e-9)), _FEWEST_TICKS), _MOST_TICKS)
        rule = Rule(
            segment=float(video.segment),
            buffer=float(video.buffer),
            bandwidth=float(conditions.bandwidth),
            delay=float(conditions.delay),
            guard=float(conditions.guard),
            tick=ceil(video.segment * MICROSECONDS / ticks),
            segment_size=segments.size,
            merges=conditions.merges,
            pays_headers=conditions.pays_headers,
            follows=caches.learner is not None,
            lists_frames=conditions.lists_frames,
        )
        self._table = Timetable(
            rule=rule,
            state=np.zeros(1, STATE),
            viewers=np.zeros(0, VIEWER),
            present=np.zeros(0, np.int64),
            arrivals=np.zeros((0, int(segments.counts.max()) + 2)),
            firsts=segments.firsts,
            sizes=segments.title_sizes,
            first_viewer=np.full(len(segments.counts), NO_ONE),
            wanted_by=np.zeros(len(segments), np.int32),
            seen_in=np.zeros(len(segments), np.int64),
            parts=np.zeros((0, 2), np.int64),
            members=np.zeros((0, 3), np.int64),
            shelves=caches.shelves,
        )
        self._state = self._table.state[0]
        self._state["next"], self._state["round_at"] = NEVER, np.inf
        self.coded, self._round, self._parts_listed = CodedRounds(caches, video), list[CodedRound](), 0
        self._seats, self._free_seats, self._announced = dict[int, int](), list[int](), set[int]()
        # This has the version that each cache was filled with.
        self._filled_at: dict[int, int] = {}
        # These count the frames that have been sent with a whole segment or a part of a round, and the parts.
        self.frames = self.parts = 0
        play(self._table, -1)

    @property
    def next_decision(self) -> int:
        return int(self._state["next"])

    @property
    def version(self) -> int:
        return int(self._state["version"])

    def fill(self, place: int) -> int:
        """Note that a cache is filled now, as if it had heard all so far, and return its bytes."""
        self._filled_at[place] = self.version
        return self.caches.held_bytes(place)

    def start(
        self, at: int, serial: int, place: int, title: int, hits: Array, first: int, pause_after: int = NEVER
    ) -> Sent:
        """Take a viewing that begins with segment `first`, and whose cache has the segments that `hits` marks."""
        now, seat, (video, _, delay, *_) = at / MICROSECONDS, self._take_a_seat(serial), self._conditions
        table, state = self._table, self._state
        self.caches.note_start(now, serial, place, title, first * video.segment)
        # A viewer can play from its cache once it has the digests, and the cache has had its updates.
        updated_at = state["updated_at"] if self.version > self._filled_at[place] else 0.0
        ready_at, origin = max(now + delay, updated_at), now - delay + video.startup
        # The timetable takes what is skipped as played: it has arrived, and the origin is that of the title's start.
        hits, table.arrivals[seat] = hits | (np.arange(len(hits)) < first), np.inf
        table.arrivals[seat, : len(hits)][hits] = ready_at
        table.wanted_by[self.caches.segments.of_title(title)] += ~hits
        first_miss = int(np.argmax(table.arrivals[seat]))
        origin = (max(origin, ready_at) if first_miss > first else origin) - first * video.segment
        coded_from, pause_at = NEVER, first + pause_after
        if self.caches.codes:
            coded_from = int(self.coded.first_in_time(np.array(origin), now))
            state["round_at"] = min(state["round_at"], now)
        others = table.first_viewer[title]
        table.viewers[seat] = origin, serial, title, place, first, first_miss, coded_from, pause_at, others, NOT_PLANNED
        table.first_viewer[title], table.present[state["viewers"]] = seat, seat
        state["viewers"], state["next"] = state["viewers"] + 1, at
        digests = b"" if title in self._announced else bytes(DIGEST_SIZE * len(hits))
        self._announced.add(title)
        return self._announce(now, Notice(serial, place, title, self.version, STARTED - first, digests))

    def stop(self, at: int, serial: int, played: int) -> Sent:
        table, seat, count = self._table, self._seats.pop(serial), self._state["viewers"]
        viewers, neighbours = table.viewers, table.viewers["neighbour"]
        title, place = viewers["title"].item(seat), viewers["place"].item(seat)
        own = self.caches.segments.of_title(title)
        table.wanted_by[own] -= table.arrivals[seat, : own.stop - own.start] == np.inf
        if table.first_viewer[title] == seat:
            table.first_viewer[title] = neighbours[seat]
        neighbours[neighbours == seat] = neighbours[seat]
        table.present[: count - 1] = table.present[:count][table.present[:count] != seat]
        viewers["serial"][seat], viewers["pause_at"][seat], self._state["viewers"] = NO_ONE, NEVER, count - 1
        self._free_seats.append(seat)
        self.caches.note_stop(serial, played)
        return self._announce(at / MICROSECONDS, Notice(serial, place, title, self.version, played))

    def play(self, until: int) -> Sent:
        """Make some of the decisions up to this microsecond. More are left while `next_decision` is no later."""
        outcome, figures, listed = play(self._table, until)
        sent = Sent(figures.view(FRAME), list(self._contents(listed)) if len(listed) else [])
        self.frames += len(sent.figures)
        if outcome == ROUND_IS_DUE and (planned := self.coded.next_round(self._table)):
            self._begin(planned)
        return sent

    def reached_their_pause(self) -> Iterator[tuple[int, Array]]:
        """Yield, once, each viewing whose segments up to its pause are all on their way, and their arrivals."""
        viewers = self._table.viewers
        for seat in np.flatnonzero(viewers["next"] >= viewers["pause_at"]).tolist():
            end, viewers["pause_at"][seat] = viewers["pause_at"].item(seat), NEVER
            yield viewers["serial"].item(seat), self._table.arrivals[seat, viewers["first"][seat] : end]

    def arrivals_so_far(self, serial: int) -> Array:
        viewer = self._table.viewers[seat := self._seats[serial]]
        return np.asarray(self._table.arrivals[seat, viewer["first"] : viewer["next"]])

    def note_stall(self, serial: int, origin: float) -> None:
        """Move a viewer's deadlines, after a stall that the server could not foresee."""
        viewer = self._table.viewers[self._seats[serial]]
        viewer["origin"] = max(viewer["origin"], origin - viewer["first"] * self._conditions.video.segment)

    def note_link_busy(self, until: float) -> None:
        self._state["free_at"] = max(self._state["free_at"], until)

    def _take_a_seat(self, serial: int) -> int:
        table = self._table
        if not self._free_seats:
            rows = len(table.viewers) + 1
            viewers, present, arrivals = (
                with_room(each, rows) for each in (table.viewers, table.present, table.arrivals)
            )
            viewers["pause_at"][rows - 1 :] = NEVER
            self._table = table.replace(viewers=viewers, present=present, arrivals=arrivals)
            self._free_seats = list(range(len(viewers) - 1, rows - 2, -1))
        seat = self._seats[serial] = self._free_seats.pop()
        return seat

    def _announce(self, now: float, notice: Notice) -> Sent:
        if not self._conditions.pays_headers:
            return Sent(np.zeros(0, FRAME), [])
        size, start = len(notice.frame(bytes(8), 0)), max(self._state["free_at"], now)
        end = self._state["free_at"] = start + 8 * size / self._conditions.bandwidth
        return Sent(np.array([(now, start, end, 0, size)], FRAME), [notice])

    def _begin(self, planned: CodedRound) -> None:
        table, parts, members = self._table, len(planned.sizes), len(planned.members)
        if parts > len(table.parts) or members > len(table.members):
            table = table.replace(parts=with_room(table.parts, parts), members=with_room(table.members, members))
        table.parts[:parts], table.members[:members] = planned.sizes, planned.members
        self._state["part"], self._state["parts"], self._state["members"] = 0, parts, members
        self._table, self._round, self._parts_listed, self.parts = table, [planned], 0, self.parts + parts

    def _contents(self, listed: Array) -> Iterator[Contents]:
        while len(listed):
            if listed[0] == PART:
                yield self._round[0].part(self._parts_listed)
                listed, self._parts_listed = listed[1:], self._parts_listed + 1
                continue
            segment, version, count = listed[:3].tolist()
            serials, end = listed[3 : 3 + count], 4 + count + listed.item(3 + count)
            yield Contents(serials, np.full(count, segment), version, orders=listed[4 + count : end].reshape(-1, 3))
            listed = listed[end:]
