"""Virtual time: an ordered heap of events steps the server and the users, so nothing waits and all repeats."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import count
from typing import NamedTuple

from emulator.errors import RunError
from emulator.network.channel import Channel
from emulator.network.crowd import Crowd, Event
from emulator.network.script import Progress, Script
from emulator.protocol import messages
from emulator.protocol.bulk import Cache
from emulator.protocol.events import LINK, Broadcast, Close, Inbox, Step, Unicast, Volley
from emulator.protocol.framing import Frame
from emulator.protocol.user import Outcome, User

# Caches are filled about this many bytes at a time, so that the server never holds them all.
_PLACEMENT_BATCH = 1 << 26


class _ToServer(NamedTuple):
    peer: int
    frame: Frame


class _ToUser(NamedTuple):
    user: int
    event: Event


_Happening = Script | _ToServer | _ToUser | Broadcast | Volley


class Simulation:
    """Placement has a link of its own and takes no time on this clock: it stands for the quiet hours before."""

    def __init__(
        self,
        server: Step,
        channel: Channel,
        scripts: Sequence[Script],
        make_user: Callable[[int], User],
        progress: Progress,
    ) -> None:
        self._server, self._channel, self._progress = server, channel, progress
        requests = sum(action.file is not None for script in scripts for action in script.actions)
        self._crowd = Crowd(make_user, requests, progress)
        self._heap: list[tuple[float, int, _Happening]] = []
        self._order = count()
        self._now = 0.0
        self._deadline: float | None = None
        for script in scripts:
            self._schedule(script.actions[0].at, script)
            for action in script.actions:
                self._schedule(action.at, _ToUser(script.user, action))

    async def run(self) -> dict[int, list[Outcome]]:
        try:
            while self._heap or self._deadline is not None:
                await self._next_moment()
            for user in self._crowd.present.values():
                user.close_all(self._now, "failed", "the run ended before the request was served")
            await self._step([(LINK, messages.Finish().frame())])
        finally:
            await self._crowd.dismiss()
        return self._crowd.outcomes

    def _schedule(self, at: float, happening: _Happening) -> None:
        heapq.heappush(self._heap, (at, next(self._order), happening))

    async def _next_moment(self) -> None:
        upcoming = [self._heap[0][0] if self._heap else None, self._deadline]
        self._now = min(at for at in upcoming if at is not None)
        joining: list[Script] = []
        inbox: Inbox = []
        events: dict[int, list[Event]] = defaultdict(list)
        while self._heap and self._heap[0][0] <= self._now:
            happening = heapq.heappop(self._heap)[2]
            if isinstance(happening, _ToUser):
                events[happening.user].append(happening.event)
            elif isinstance(happening, _ToServer):
                inbox.append(happening)
            elif isinstance(happening, Script):
                joining.append(happening)
            else:
                self._spread(happening, events)
        await self._place(joining)
        await self._tell(events)
        if inbox or (self._deadline is not None and self._deadline <= self._now):
            await self._step(inbox)

    def _spread(self, output: Broadcast | Volley, events: dict[int, list[Event]]) -> None:
        hearing = self._channel.hearing(output)
        for number, user in self._crowd.present.items():
            for lag, heard in hearing(number) if user.listening else ():
                if lag:
                    self._schedule(self._now + lag, _ToUser(number, heard))
                else:
                    events[number].append(heard)

    async def _place(self, joining: list[Script]) -> None:
        placed, batch = 0, 2
        while placed < len(joining):
            hellos = [(script.user, self._crowd.join(script)) for script in joining[placed : placed + batch]]
            self._channel.meter.uplink += sum(len(frame) for _, frame in hellos)
            events: dict[int, list[Event]] = defaultdict(list)
            await self._step(hellos, events)
            await self._tell(events)
            placed += len(hellos)
            batch = min(1000, 2 + _PLACEMENT_BATCH // (self._channel.meter.largest_cache + 1))
            if len(joining) > 1:
                self._progress("filling caches", placed, len(joining))

    async def _tell(self, events: dict[int, list[Event]]) -> None:
        for user, frame in await self._crowd.tell(self._now, events):
            self._channel.meter.uplink += len(frame)
            self._schedule(self._now + self._channel.delay, _ToServer(user, frame))

    async def _step(self, inbox: Inbox, at_once: dict[int, list[Event]] | None = None) -> None:
        """Step the server, and queue what it sends. Placement goes into `at_once`, off the clock."""
        outputs, self._deadline = await self._server(self._now, [(peer, frame) for peer, frame in inbox])
        for output in outputs:
            if isinstance(output, Unicast):
                self._channel.meter.count_unicast(output.frame)
                message = messages.parse(output.frame)
                if at_once is not None and isinstance(message, Cache):
                    at_once[output.peer].append(message)
                else:
                    self._schedule(self._now + self._channel.delay, _ToUser(output.peer, message))
            elif isinstance(output, Close):
                raise RunError(f"the server dropped user {output.peer + 1}: {output.reason}")
            else:
                sent_at = self._channel.transmit(output, self._now)
                self._schedule(sent_at + self._channel.delay, output)
                if isinstance(output, Volley):
                    self._schedule(sent_at, _ToServer(LINK, messages.Sent(output.round).frame()))
