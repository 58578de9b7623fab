"""Virtual time: the one order of events, on the simulated channel. Nothing waits, and every run repeats exactly.

The clock jumps from one instant to the next. Within an instant:

1. users who are about to act for the first time join. That happens just before, so it can close no window;
2. the users act, in the order of their numbers, and then hear what has reached them;
3. the server reads all that has reached it, and only then serves what is due.

So a request that reaches the server exactly at a deadline is served with the others. What is sent with no delay
starts the instant over. The clock knows no link: whoever posts something says when it arrives.
"""

import asyncio
import heapq
from itertools import count
from math import inf
from operator import itemgetter
from typing import Any, Protocol

from emulator.control import Stop
from emulator.instants import end_of_instant
from emulator.links.script import Script

_INSTANTS_BETWEEN_PAUSES = 128
_NO_ACTION = (inf, 0, 0)

# Each item is a user, or the link, and what is for it or from it.
Mail = list[tuple[int, Any]]


class Parties(Protocol):
    """The clock calls on the users and the server through this interface."""

    async def join(self, users: list[int]) -> None: ...

    async def users_turn(self, actions: list[tuple[int, int]], arrivals: Mail) -> None:
        """Let the users act and hear. `actions` are pairs of a user and a file."""

    async def server_turn(self, arrivals: Mail) -> None:
        """Step the server, and leave the time of its next turn in the clock's `deadline`."""


class Clock:
    def __init__(self, script: Script, stop: Stop) -> None:
        self._script, self._stop = script, stop
        self.now = 0.0
        self.deadline: float | None = None
        self._for_users: list[tuple[float, int, int, Any]] = []
        self._for_server: list[tuple[float, int, int, Any]] = []
        self._order = count()

    def post_to_users(self, at: float, user: int, what: Any) -> None:
        heapq.heappush(self._for_users, (at, next(self._order), user, what))

    def post_to_server(self, at: float, sender: int, what: Any) -> None:
        heapq.heappush(self._for_server, (at, next(self._order), sender, what))

    async def run(self, parties: Parties) -> None:
        """Run until nothing is left to happen, or a stop is asked for."""
        stop, for_users, for_server, script = self._stop, self._for_users, self._for_server, iter(self._script)
        stop.under_way, joined = True, bytearray(len(self._script.caches))
        at, user, file = next(script, _NO_ACTION)
        for instant in count():
            if instant % _INSTANTS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)  # This gives the caller's other tasks, and a cancellation, their turn.
            deadline = inf if self.deadline is None else self.deadline
            now = min(at, deadline, for_users[0][0] if for_users else inf, for_server[0][0] if for_server else inf)
            if now == inf or stop.asked:
                return
            end, actions, newcomers = end_of_instant(now), [], []
            while at <= end:
                now = at
                actions.append((user, file))
                if not joined[user]:
                    joined[user] = True
                    newcomers.append(user)
                at, user, file = next(script, _NO_ACTION)
            if newcomers:
                await parties.join(newcomers)
                if stop.asked:
                    return
            self.now = max(self.now, now)
            if actions or (for_users and for_users[0][0] <= end):
                actions.sort(key=itemgetter(0))
                await parties.users_turn(actions, self._arrivals(for_users, end))
            if deadline <= end:
                self.now = max(self.now, deadline)
            if deadline <= end or (for_server and for_server[0][0] <= end):
                await parties.server_turn(self._arrivals(for_server, end))

    def _arrivals(self, posted: list[tuple[float, int, int, Any]], end: float) -> Mail:
        """An instant takes the latest time of all that is in it, so that nothing happens early."""
        arrivals = []
        while posted and posted[0][0] <= end:
            at, _, party, what = heapq.heappop(posted)
            arrivals.append((party, what))
            self.now = max(self.now, at)
        return arrivals
