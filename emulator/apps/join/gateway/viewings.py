"""Who is watching what, told from requests alone, and so which segments to ask for ahead.

A request for the entry that some viewing is to play next continues that viewing. Any other starts one, as after a seek.
Once a player has asked for a segment of 4 s, it is expected to ask for the next in 4 s, and for the one after in 8 s.
That holds however much it buffers. One that asks sooner is served at once.
"""

import asyncio
import posixpath
import secrets
import time
from bisect import bisect
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice, takewhile

from emulator.apps.join.gateway.playlists import Entry, Track, is_hls
from emulator.apps.join.gateway.stock import Segment, Shelf, segments_of
from emulator.apps.join.gateway.supply import Supply, UnavailableError, Wish
from emulator.inputs.segment_names import could_be_a_segment
from emulator.wire.inventory import FileVersion
from emulator.wire.messages import Played
from emulator.wire.parts import LARGEST_WHOLE, WHOLE

# The server sends each segment only just in time, so asking far ahead costs nothing, and lets viewers share a stream.
SECONDS_AHEAD, _MOST_AHEAD = 30.0, 64
_MOST_TRACKS, _MOST_VIEWINGS, _PLAYLISTS_NEARBY = 256, 256, 3
# A player does not notice a shorter wait.
_LEAST_STALL = 0.05
_SECONDS_BETWEEN_LOOKS, _SECONDS_OF_GRACE = 0.25, 1.0


class Viewing:
    """A `Viewing` is one player on one track, since its start or its last seek. It has asked for entry `index`."""

    def __init__(self, track: Track, index: int, now: float) -> None:
        self.track, self.index, self.asked_at = track, index, now
        self.played = Played(secrets.randbits(52), 0, 0.0, 0.0, 0.0)
        # The track's start would have played at the `_origin`, had the player never stalled or paused.
        self._origin: float | None = None
        self._longest_gap, self._keeps_alive, self._connections = 0.0, False, set[asyncio.BaseTransport]()
        self.waiting, self.is_active = 0, True

    @property
    def entry(self) -> Entry:
        return self.track.entries[self.index]

    def is_next(self, name: str, start: int) -> bool:
        return any(each[:2] == (name, start) for each in self.track.entries[self.index + 1 : self.index + 2])

    def uses(self, connection: asyncio.BaseTransport) -> bool:
        return connection in self._connections

    def note_request(self, connection: asyncio.BaseTransport, now: float) -> None:
        self._longest_gap = min(max(self._longest_gap, now - self.asked_at), SECONDS_AHEAD)
        self._keeps_alive |= self.uses(connection)
        self._connections = {connection, *(each for each in self._connections if not each.is_closing())}
        self.asked_at, self.is_active = now, True

    def note_wait(self, entry: Entry, began: float, now: float, has_come: bool) -> None:
        """A player stalls while it waits for an entry that is due. One that asks late has only paused."""
        played = self.played
        if self._origin is None:
            played.startup = now - began
        elif (late := now - max(self._origin + entry.at, began)) > _LEAST_STALL:
            played.stalled += late
        if has_come:
            played.segments, played.watched = played.segments + 1, played.watched + entry.length
        if has_come or self._origin is not None:
            self._origin = now - entry.at if self._origin is None else max(self._origin, now - entry.at)

    def has_left(self, now: float) -> bool:
        """Nothing tells a pause from leaving. Some players ask in bursts, and some connect anew for each request."""
        has_hung_up = self._keeps_alive and all(each.is_closing() for each in self._connections)
        silence = max(2 * self.entry.length, 1.5 * self._longest_gap) + _SECONDS_OF_GRACE
        return not self.waiting and (has_hung_up or now > self.asked_at + silence)


class Viewings:
    def __init__(self, supply: Supply) -> None:
        self._supply = supply
        # These have the latest last. A playlist that is being read has no track yet.
        self._tracks: OrderedDict[FileVersion, Track | None] = OrderedDict()
        self._viewings: list[Viewing] = []
        self._playlists: tuple[Shelf | None, list[str]] = None, []
        self._reading: set[asyncio.Task[None]] = set()

    async def read_playlist(self, file: FileVersion) -> None:
        if not (is_hls(file.name) and 0 < file.size <= LARGEST_WHOLE):
            return
        if not self._tracks.get(file):
            data = await self._supply.get(Segment(file, WHOLE))
            self._tracks[file] = await asyncio.to_thread(Track, file.name, data)
        self._tracks.move_to_end(file)
        if len(self._tracks) > _MOST_TRACKS:
            self._tracks.popitem(last=False)

    @contextmanager
    def playing(self, name: str, start: int, connection: asyncio.BaseTransport) -> Iterator[Entry | None]:
        """Wrap the wait for a file's bytes from `start` on. It yields their entry, if a playlist has them."""
        began = time.monotonic()
        if not (viewing := self._viewing_for(name, start, connection, began)):
            self._look_for_playlists(name)
            yield None
            return
        viewing.note_request(connection, began)
        viewing.waiting, entry, has_come = viewing.waiting + 1, viewing.entry, False
        self._ask_ahead(viewing, began)
        try:
            yield entry
            has_come = True
        finally:
            viewing.waiting -= 1
            viewing.note_wait(entry, began, time.monotonic(), has_come)
            self._supply.report(viewing.played)
            if not (has_come or viewing.waiting):
                self._withdraw(viewing)

    async def keep_watch(self) -> None:
        while True:
            await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)
            self.notice_who_has_left(time.monotonic())

    def notice_who_has_left(self, now: float) -> None:
        for viewing in self._viewings:
            if viewing.is_active and viewing.has_left(now):
                self._withdraw(viewing)

    def _viewing_for(self, name: str, start: int, connection: asyncio.BaseTransport, now: float) -> Viewing | None:
        if expecting := [each for each in reversed(self._viewings) if each.is_next(name, start)]:
            viewing = max(expecting, key=lambda each: (each.uses(connection), each.is_active))
            viewing.index += 1
            self._viewings.remove(viewing)
            self._viewings.append(viewing)
            return viewing
        for track in filter(None, reversed(self._tracks.values())):
            if (index := track.index_of(name, start)) is not None:
                for earlier in [each for each in self._viewings if each.track is track and each.uses(connection)]:
                    self._withdraw(earlier)
                self._viewings.append(Viewing(track, index, now))
                if len(self._viewings) > _MOST_VIEWINGS:
                    self._withdraw(self._viewings.pop(0))
                return self._viewings[-1]
        return None

    def _ask_ahead(self, viewing: Viewing, now: float) -> None:
        shelf, at, wishes = self._supply.shelf, viewing.entry.at, dict[Segment, Wish]()
        coming = viewing.track.entries[viewing.index + 1 : viewing.index + 1 + _MOST_AHEAD]
        for entry in takewhile(lambda each: each.at <= at + SECONDS_AHEAD, coming):
            if file := shelf and shelf.find(entry.name):
                for segment in segments_of(file, entry.start, min(entry.end or file.size, file.size)):
                    wishes.setdefault(segment, Wish(now + entry.at - at, entry.length))
        self._supply.wish(viewing, dict(islice(wishes.items(), _MOST_AHEAD)))

    def _withdraw(self, viewing: Viewing) -> None:
        viewing.is_active = False
        self._supply.wish(viewing, {})

    def _look_for_playlists(self, name: str) -> None:
        """A player may have read its playlist before this gateway started. It then lies beside the file, or above."""
        if not (shelf := self._supply.shelf) or not could_be_a_segment(name):
            return
        if self._playlists[0] is not shelf:
            self._playlists = shelf, sorted(each.name for each in shelf.files if is_hls(each.name))
        playlists, at = self._playlists[1], bisect(self._playlists[1], name)
        for playlist in playlists[max(0, at - _PLAYLISTS_NEARBY) : at + _PLAYLISTS_NEARBY]:
            file, folder = shelf.find(playlist), posixpath.join(posixpath.dirname(playlist), "")
            if file and file not in self._tracks and name.startswith(folder):
                self._tracks[file] = None
                self._reading.add(task := asyncio.create_task(self._try_to_read(file)))
                task.add_done_callback(self._reading.discard)

    async def _try_to_read(self, file: FileVersion) -> None:
        with suppress(UnavailableError):
            return await self.read_playlist(file)
        self._tracks.pop(file, None)
        return None
