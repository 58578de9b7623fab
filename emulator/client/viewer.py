"""A viewer is a user who plays video. It has its cache and the frames that reached it, and nothing else.

It is a state machine with no socket and no clock; `life.py` drives it. While one segment plays, it rebuilds and
verifies the next. If that is not ready when it is due, the viewer stalls until it is. The server is not told how long
it means to watch.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np

from emulator.client.buffer import Buffer
from emulator.client.listener import GAVE_UP, CacheAccess, Listener, Outlet
from emulator.client.receiver import SharedFrames
from emulator.client.segment_cache import SegmentCache
from emulator.client.user import DecodingError
from emulator.instants import end_of_instant
from emulator.kernels.arrays import Array
from emulator.request_table import RequestTable, Status
from emulator.video import Video
from emulator.wire import messages
from emulator.wire.bulk import Delivery
from emulator.wire.framing import ProtocolError
from emulator.wire.messages import Message
from emulator.wire.segments import NoticeRound, SegmentRound


@dataclass(slots=True, eq=False)
class _Viewing:
    """Its next segment is due at `origin` + `played` · segment. That one is `verified`, and then `is_ready`."""

    row: int
    number: int
    buffer: Buffer
    watched: float
    needed: int
    first_origin: float
    origin: float
    serial: int = -1
    played: int = 0
    verified: Array | DecodingError | None = None
    is_ready: bool = False
    kept: list[Array] = field(default_factory=list)


class Viewer(Listener):
    """`stretches` has the seconds watched and skipped of each viewing that it will start. They may overlap."""

    cache: SegmentCache

    def __init__(
        self,
        seed: int,
        access: CacheAccess,
        outlet: Outlet,
        shared: SharedFrames,
        table: RequestTable,
        video: Video,
        stretches: Sequence[Sequence[float]],
    ) -> None:
        super().__init__(seed, access, outlet, shared, table)
        self._video, self._stretches = video, stretches
        self._open: dict[int, _Viewing] = {}

    @property
    def waiting(self) -> bool:
        return bool(self._open)

    @property
    def can_decode(self) -> bool:
        return any(map(self._can_rebuild, self._open.values()))

    @property
    def decoding_effort(self) -> int:
        return self._video.segment_bytes

    @property
    def next_due(self) -> float:
        """This is when it next plays a segment or stops. A stalled viewing has no such time."""
        return min(map(self._due, self._open.values()), default=inf)

    def ask(self, file: int | str, now: float) -> Message:
        assert isinstance(file, int)
        row, number = self._add_row(now)
        (watched, skipped), origin = self._stretches[number], now + self._video.startup
        needed, first = self._video.segments_in(watched), self._video.segments_in(skipped)
        self._open[number] = _Viewing(row, number, Buffer(self.cache, file, first), watched, needed, origin, origin)
        return messages.Request(number, self.cache.wire_id, file, first)

    def play(self, now: float) -> list[Message]:
        """Play each segment that is due, and stop each viewing that has watched enough."""
        said: list[Message] = []
        for viewing in [each for each in self._open.values() if self._due(each) <= end_of_instant(now)]:
            if viewing.played == viewing.needed:
                said.append(self._stop(viewing, now, Status.VERIFIED, None))
                continue
            assert isinstance(viewing.verified, np.ndarray)
            if self._outlet.keeps_files:
                viewing.kept.append(viewing.verified)
            if not viewing.played:
                self._table.served_at[viewing.row] = viewing.origin
            viewing.played, viewing.verified, viewing.is_ready = viewing.played + 1, None, False
        return said

    def decode_and_verify(self) -> None:
        for viewing in list(filter(self._can_rebuild, self._open.values())):
            try:
                viewing.verified = viewing.buffer.rebuild(viewing.played)
            except DecodingError as error:
                viewing.verified = error

    def conclude(self, now: float) -> list[Message]:
        """A segment that has been verified only after it was due moves all later deadlines."""
        said: list[Message] = []
        for viewing in [each for each in self._open.values() if each.verified is not None and not each.is_ready]:
            viewing.is_ready, late = True, now - viewing.played * self._video.segment
            if isinstance(viewing.verified, DecodingError):
                said.append(self._stop(viewing, now, Status.FAILED, str(viewing.verified)))
            elif now > end_of_instant(self._due(viewing)):
                viewing.origin = late
                said.append(messages.Stalled(viewing.number, late - viewing.first_origin))
        return said

    def keep_in_step(self, wake: Callable[[], None]) -> None:
        if self.follows:
            self.cache.wake_watchers()
        elif self.cache.follows and any(self._version_needed(each) is not None for each in self._open.values()):
            self.cache.watch(wake)

    def close_all(self, now: float, status: Status, reason: str | None) -> None:
        for viewing in list(self._open.values()):
            self._stop(viewing, now, status, reason)

    def _due(self, viewing: _Viewing) -> float:
        if viewing.played == viewing.needed:
            return viewing.origin + viewing.watched
        return viewing.origin + viewing.played * self._video.segment if viewing.is_ready else inf

    def _version_needed(self, viewing: _Viewing) -> int | None:
        is_next = viewing.verified is None and viewing.played < viewing.needed
        return viewing.buffer.version_needed(viewing.played) if is_next else None

    def _can_rebuild(self, viewing: _Viewing) -> bool:
        return (version := self._version_needed(viewing)) is not None and version <= self.cache.version

    def _note_serial(self, accepted: messages.Accepted) -> None:
        if viewing := self._open.get(accepted.number):
            viewing.serial = accepted.serial

    def _take(self, delivery: Delivery) -> None:
        if delivery.fingerprint != self.cache.fingerprint:
            raise ProtocolError("is for another library or placement than this cache")
        if self.follows:
            self.cache.update_from(delivery)
        for viewing in self._open.values():
            if isinstance(delivery, SegmentRound) and viewing.serial in delivery.listings.rows:
                viewing.buffer.take(delivery, viewing.serial)
            elif isinstance(delivery, NoticeRound) and delivery.notice.serial == viewing.serial:
                viewing.buffer.open(delivery.notice)

    def _decline(self, number: int, now: float, reason: str) -> None:
        if number in self._open:
            self._stop(self._open[number], now, Status.DECLINED, reason)

    def _abandon(self, serials: list[int], now: float) -> None:
        for viewing in [each for each in self._open.values() if each.serial in serials]:
            self._stop(viewing, now, Status.FAILED, GAVE_UP)

    def _stop(self, viewing: _Viewing, now: float, status: Status, reason: str | None) -> Message:
        table, row, buffer = self._table, viewing.row, viewing.buffer
        table.close(row, status, now, reason)
        so_far = min(max(0.0, now - viewing.origin), viewing.played * self._video.segment)
        table.watched[row] = viewing.watched if status == Status.VERIFIED else so_far
        table.stalled[row], table.segments[row] = viewing.origin - viewing.first_origin, viewing.played
        if not viewing.needed:
            table.served_at[row] = viewing.origin
        if viewing.kept and status == Status.VERIFIED:
            self._outlet.keep_file(buffer.name_after(viewing.played), np.concatenate(viewing.kept))
        buffer.close()
        del self._open[viewing.number]
        if not self.listening:
            self._receiver.clear()
        return messages.Stopped(viewing.number, viewing.played, status == Status.VERIFIED)
