"""Where players' wishes meet the server's segments. It outlives any one connection to the server.

A *wish* says when a segment will be needed. Each has an owner, such as a viewing or a response that waits, and the
server is told the earliest for each segment. So an owner that goes takes only its own wishes along.
"""

import asyncio
import time
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from typing import NamedTuple

from emulator.apps.join.gateway.stock import Memory, Segment, Shelf
from emulator.wire.messages import Played

# A file that the cache holds whole is asked of the server too, for its report. It is given only this long to answer.
_SECONDS_FOR_A_HIT = 0.25
# While the server is heard, a response waits up to this many times its patience.
_MOST_PATIENCES = 6


class UnavailableError(Exception):
    """A segment cannot be had now. The message is for the player."""


class ChangedError(UnavailableError):
    """The library no longer has this version of the file."""


class Wish(NamedTuple):
    """`due` is on the monotonic clock, and 0 if a player waits already. The segment plays for `length` seconds."""

    due: float
    length: float


AT_ONCE = Wish(0.0, 0.0)


class Supply:
    def __init__(self, memory: int, patience: float) -> None:
        self._memory, self.patience = Memory(memory), patience
        self.shelf: Shelf | None = None
        self._next_shelf = asyncio.Event()
        self._wishes: dict[Segment, dict[Hashable, Wish]] = {}
        self._owned: dict[Hashable, list[Segment]] = {}
        # These are what the server has not been told yet. While connected, `wake` has it told.
        self.changed: dict[Segment, None] = {}
        self.reports: dict[int, Played] = {}
        self.wake: Callable[[], None] | None = None
        self.heard_at = 0.0

    def stock(self, shelf: Shelf) -> None:
        """Go by this edition's list of files from now on. Its server has yet to be told every wish."""
        self.shelf = shelf
        self._next_shelf.set()
        self._next_shelf = asyncio.Event()
        self.changed = dict.fromkeys(self._wishes)

    async def shelf_for(self, name: str) -> Shelf:
        """Wait until there is a list of files, and one in which this name is not still being written."""
        with suppress(TimeoutError):
            async with asyncio.timeout(self.patience):
                while self.shelf is None or (name in self.shelf.changing and not self.shelf.find(name)):
                    await self._next_shelf.wait()
                return self.shelf
        raise UnavailableError("the file is changing on the server" if self.shelf else "the cache is not filled yet")

    def wish(self, owner: Hashable, wishes: Mapping[Segment, Wish]) -> None:
        """Replace all of this owner's wishes."""
        for segment in self._owned.pop(owner, ()):
            if self._wishes.get(segment, {}).pop(owner, None):
                self.changed[segment] = None
                if not self._wishes[segment]:
                    del self._wishes[segment]
        for segment, wish in wishes.items():
            if segment not in self._memory:
                self._wishes.setdefault(segment, {})[owner], self.changed[segment] = wish, None
                self._owned.setdefault(owner, []).append(segment)
        self._tell()

    def earliest_wish(self, segment: Segment) -> Wish | None:
        if not (wishes := self._wishes.get(segment)):
            return None
        return Wish(min(each.due for each in wishes.values()), max(each.length for each in wishes.values()))

    def report(self, played: Played) -> None:
        self.reports[played.viewing] = played
        self._tell()

    def settle(self, segment: Segment, outcome: bytes | UnavailableError) -> None:
        """Take a segment's verified bytes, or why it failed. That ends all wishes for it, and wakes their waiters."""
        if isinstance(outcome, bytes):
            self._memory.put(segment, outcome)
        for owner in self._wishes.pop(segment, ()):
            if isinstance(owner, asyncio.Future) and not owner.done():
                owner.set_result(outcome)

    async def get(self, segment: Segment) -> bytes:
        """Return a segment's verified bytes as soon as they can be had."""
        if (data := self._memory.get(segment)) is not None:
            return data
        shelf, began = await self.shelf_for(segment.file.name), time.monotonic()
        if shelf.position_of(segment.file) is None:
            raise ChangedError(f"{segment.file.name} has changed")
        if shelf.holds_whole(segment.file):
            if self.wake:
                with suppress(TimeoutError, UnavailableError):
                    return await asyncio.wait_for(self._from_the_server(segment), _SECONDS_FOR_A_HIT)
            if (data := await asyncio.to_thread(shelf.read, segment)) is not None:
                self._memory.put(segment, data)
                return data
        coming = asyncio.create_task(self._from_the_server(segment))
        try:
            while (left := self._gives_up_at(began) - time.monotonic()) > 0:
                if (await asyncio.wait([coming], timeout=left))[0]:
                    return coming.result()
        finally:
            coming.cancel()
        raise UnavailableError("the server is away or too slow, and the cache does not hold this file whole")

    def _gives_up_at(self, began: float) -> float:
        return min(max(began, self.heard_at) + self.patience, began + _MOST_PATIENCES * self.patience)

    async def _from_the_server(self, segment: Segment) -> bytes:
        if (data := self._memory.get(segment)) is not None:  # It may have come since this task was made.
            return data
        waiter: asyncio.Future[bytes | UnavailableError] = asyncio.get_running_loop().create_future()
        self.wish(waiter, {segment: AT_ONCE})
        try:
            outcome = await waiter
        finally:
            self.wish(waiter, {})
        if isinstance(outcome, UnavailableError):
            raise outcome
        return outcome

    def _tell(self) -> None:
        if not self.wake:
            self.changed.clear()  # The next connection starts from all wishes.
        elif self.changed or self.reports:
            self.wake()
