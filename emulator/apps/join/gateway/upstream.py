"""A gateway's side towards the server: it visits for as long as it runs, and turns wishes into requests."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from emulator.apps.join.gateway.stock import Segment, Shelf
from emulator.apps.join.gateway.supply import ChangedError, Supply, UnavailableError, Wish
from emulator.apps.join.visitor import Visitor
from emulator.apps.join.wanted_files import MOST_MISMATCHES
from emulator.client import life
from emulator.client.life import OutdatedError
from emulator.client.listener import GAVE_UP, CacheAccess, Outlet, Updated
from emulator.client.receiver import SharedFrames
from emulator.client.user import OpenRequest, User
from emulator.kernels.arrays import Array
from emulator.links.sockets.line import ServerLostError, SocketLine
from emulator.request_table import RequestTable, Status
from emulator.storage.cache.folder import Index
from emulator.storage.cache.stored import StoredCache, StoredLiveCache
from emulator.wire import messages
from emulator.wire.inventory import FileVersion, unpack_files
from emulator.wire.messages import Message

log = logging.getLogger("emulator.user")

# The server is told of a new time for a segment only if it has moved by this many seconds.
_NOTICEABLE_SHIFT = 0.2
_SECONDS_TO_KNOCK = 2.0


class SegmentUser(User):
    """A `SegmentUser` asks for what its `supply` wishes, and gives it what comes. It lasts for one visit."""

    def __init__(self, seed: int, place: int | None, supply: Supply) -> None:
        super().__init__(seed, CacheAccess(place), Outlet(), SharedFrames(rounds=0), RequestTable())
        self._supply = supply
        # These have each open request's segment and any verified bytes by number, and its number and wish by segment.
        self._segments: dict[int, Segment] = {}
        self._verified: dict[int, bytes] = {}
        self._told: dict[Segment, tuple[int, Wish]] = {}
        # These could not be decoded, or had a wrong digest.
        self.spoiled: list[Segment] = []

    def news(self, shelf: Shelf, now: float) -> list[Message]:
        """Return what the server must be told. `now` is on the monotonic clock."""
        supply, said = self._supply, list[Message](self._supply.reports.values())
        for segment in supply.changed:
            wish, (number, told) = supply.earliest_wish(segment), self._told.get(segment, (None, None))
            if (file := shelf.position_of(segment.file)) is None:
                supply.settle(segment, ChangedError(f"{segment.file.name} has changed"))
            elif wish is None:
                # A segment that is on its way has been paid for, and another player may yet want it.
                if number is not None and self._open[number].serial < 0:
                    self._close(self._open[number], now, Status.LEFT, None)
                    said.append(messages.Forgo(number))
            elif segment.file.name in shelf.changing:
                continue
            elif told is None or abs(wish.due - told.due) > _NOTICEABLE_SHIFT:
                number = self.ask(file, now).number if number is None else number
                self._segments[number], self._told[segment] = segment, (number, wish)
                said.append(messages.Need(number, file, segment.part, max(0.0, wish.due - now), wish.length))
        supply.changed, supply.reports = {}, {}
        return said

    def _keep(self, request: OpenRequest, name: str, data: Array) -> None:
        self._verified[request.number] = data.tobytes()

    def _decline(self, number: int, now: float, reason: str) -> None:
        if number in self._open:  # It may have been withdrawn meanwhile.
            super()._decline(number, now, reason)

    def _close(self, request: OpenRequest, now: float, status: Status, reason: str | None) -> None:
        super()._close(request, now, status, reason)
        del self._told[segment := self._segments.pop(request.number)]
        if status == Status.VERIFIED:
            self._supply.settle(segment, self._verified.pop(request.number))
        elif status == Status.FAILED and reason != GAVE_UP:
            self.spoiled.append(segment)
        elif reason:
            log.warning("%s: %s", segment.file.name, reason)
            self._supply.settle(segment, UnavailableError(reason))


class Upstream:
    def __init__(self, visitor: Visitor, place: int | None, supply: Supply) -> None:
        self._visitor, self._place, self._supply = visitor, place, supply
        self._mismatches: Counter[FileVersion] = Counter()

    async def keep_visiting(self, on_ready: Callable[[], None]) -> None:
        """`on_ready` is called after each visit has begun, or has failed to."""
        visitor = self._visitor
        while True:
            try:
                await self._visit(on_ready)
            except OutdatedError as error:
                log.warning("%s", error)
            except ServerLostError as error:
                self._go_by_the_stored_cache()
                while True:
                    if not await visitor.absence.sit_out(str(error)):
                        raise
                    on_ready()
                    if await self._is_listening():
                        break

    async def _visit(self, on_ready: Callable[[], None]) -> None:
        supply, user = self._supply, SegmentUser(self._visitor.seed, self._place, self._supply)
        async with self._visitor.visiting(user, is_gateway=True) as (line, file_list):
            assert file_list and isinstance(user.cache, StoredCache | StoredLiveCache)
            supply.wake = line.wake
            supply.stock(shelf := Shelf(file_list.files, user.cache.bundle_map, file_list.changing))
            on_ready()
            try:
                await self._relay(user, line, shelf)
            finally:
                supply.wake = None
                self._visitor.absence.end()

    async def _relay(self, user: SegmentUser, line: SocketLine, shelf: Shelf) -> None:
        """Only this task touches the user, whose decoding runs in a thread."""
        while not user.spoiled:
            await line.send(user.news(shelf, line.now))
            if (message := await line.listen()) and not isinstance(message, Updated):
                self._supply.heard_at = time.monotonic()
                await life.hear(user, message, line)
        self._visitor.drop_from_the_cache(files := {segment.file for segment in user.spoiled})
        self._mismatches.update(files)
        for segment in user.spoiled:
            log.warning("%s could not be verified, so the cache will fetch its pieces again", segment.file.name)
            if self._mismatches[segment.file] > MOST_MISMATCHES:
                self._supply.settle(segment, UnavailableError("the file could not be verified"))

    def _go_by_the_stored_cache(self) -> None:
        folder = self._visitor.folder
        if self._supply.shelf is None and isinstance(folder.stored, Index):
            files = unpack_files(folder.stored.files)
            self._supply.stock(Shelf(files, folder.stored.cache(folder.bundles, files).bundle_map))

    async def _is_listening(self) -> bool:
        """Try only a connection. A whole visit first looks through the cache, which would hold the players up."""
        with suppress(OSError):
            (await asyncio.wait_for(asyncio.open_connection(*self._visitor.address), _SECONDS_TO_KNOCK))[1].close()
            return True
        return False
