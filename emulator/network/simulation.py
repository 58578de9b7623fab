"""Virtual time: an ordered heap of events steps the server and the users, so nothing waits and all repeats."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

from emulator.errors import RunError
from emulator.network.channel import Channel
from emulator.network.crowd import Crowd, Event
from emulator.network.script import INTERRUPTED, Progress, Script, Stop
from emulator.protocol import framing, messages
from emulator.protocol.bulk import Cache, Delivery
from emulator.protocol.events import LINK, Broadcast, Close, Inbox, ServerStep, Unicast, Volley
from emulator.protocol.user import Outcome, User

# Caches are filled about this many bytes at a time, so that the server never holds them all.
_PLACEMENT_BATCH = 1 << 26

# What happens at a moment, to or from whom, and with what.
_JOINS, _TO_USER, _TO_SERVER, _TO_ALL = range(4)
_Happening = tuple[float, int, int, int, Any]


class Simulation:
    """Placement has a link of its own and takes no time on this clock: it stands for the quiet hours before."""

    def __init__(
        self,
        server: ServerStep,
        channel: Channel,
        scripts: Sequence[Script],
        make_user: Callable[[Script], User],
        progress: Progress,
        stop: Stop | None = None,
    ) -> None:
        self._server, self._channel, self._progress, self._stop = server, channel, progress, stop or Stop()
        requests = sum(action.file is not None for script in scripts for action in script.actions)
        self._crowd = Crowd(make_user, requests, progress, self._stop)
        self._heap: list[_Happening] = []
        self._order = count()
        self._now = 0.0
        self._deadline: float | None = None
        self._filled: set[int] = set()
        self._largest_cache = 0
        # By serial. A whole round goes only to those whom it lists, since the others would pass over it.
        self._askers: dict[int, int] = {}
        for script in scripts:
            self._schedule(script.actions[0].at, _JOINS, script.user, script)
            for action in script.actions:
                self._schedule(action.at, _TO_USER, script.user, action)

    async def run(self) -> dict[int, list[Outcome]]:
        self._stop.under_way = True
        while (self._heap or self._deadline is not None) and not self._stop.asked:
            await self._next_moment()
        reason = INTERRUPTED if self._stop.asked else "the run ended before the request was served"
        for user in self._crowd.present.values():
            user.close_all(self._now, "failed", reason)
        await self._step([(LINK, messages.Finish().frame())])
        return self._crowd.outcomes

    def _schedule(self, at: float, kind: int, peer: int, what: Any) -> None:
        heapq.heappush(self._heap, (at, next(self._order), kind, peer, what))

    async def _next_moment(self) -> None:
        heap, deadline = self._heap, self._deadline
        now = self._now = heap[0][0] if deadline is None or (heap and heap[0][0] < deadline) else deadline
        joining: list[Script] = []
        inbox: Inbox = []
        events: dict[int, list[Event]] = defaultdict(list)
        while heap and heap[0][0] <= now:
            _, _, kind, peer, what = heapq.heappop(heap)
            if kind == _TO_USER:
                events[peer].append(what)
            elif kind == _TO_SERVER:
                inbox.append((peer, what))
            elif kind == _JOINS:
                joining.append(what)
            else:
                self._spread(what, events)
        if joining:
            await self._place(joining)
            if self._stop.asked:
                return
        if events:
            await self._tell(events)
        if inbox or (self._deadline is not None and self._deadline <= now):
            await self._step(inbox)

    def _spread(self, output: Broadcast | Volley, events: dict[int, list[Event]]) -> None:
        if isinstance(output, Broadcast):
            if isinstance(delivery := messages.parse(output.frame), Delivery):
                for number in {self._askers[serial] for serial in delivery.listings}:
                    events[number].append(delivery)
            return
        hearing = self._channel.hearing(output)
        for number, user in self._crowd.present.items():
            for lag, heard in hearing(number) if user.listening else ():
                if lag:
                    self._schedule(self._now + lag, _TO_USER, number, heard)
                else:
                    events[number].append(heard)

    async def _place(self, joining: list[Script]) -> None:
        """The first user of each cache fills it. The others come after, and find it filled."""
        firsts: list[Script] = []
        others: list[Script] = []
        for script in joining:
            (others if script.cache in self._filled else firsts).append(script)
            self._filled.add(script.cache)
        placed, size = 0, 2
        for scripts in (firsts, others):
            done = 0
            while done < len(scripts) and not self._stop.asked:
                hellos = [(script.user, self._crowd.join(script)) for script in scripts[done : done + size]]
                self._channel.meter.uplink += sum(len(frame) for _, frame in hellos)
                events: dict[int, list[Event]] = defaultdict(list)
                await self._step(hellos, events)
                await self._tell(events)
                done, placed = done + len(hellos), placed + len(hellos)
                size = min(1000, 2 + _PLACEMENT_BATCH // (self._largest_cache + 1)) if scripts is firsts else 1000
                if len(joining) > 1:
                    self._progress("filling caches", placed, len(joining))

    async def _tell(self, events: dict[int, list[Event]]) -> None:
        arrival = self._now + self._channel.delay
        for user, frame in await self._crowd.tell(self._now, events):
            self._channel.meter.uplink += len(frame)
            self._schedule(arrival, _TO_SERVER, user, frame)

    async def _step(self, inbox: Inbox, at_once: dict[int, list[Event]] | None = None) -> None:
        """Step the server, and queue what it sends. Placement goes into `at_once`, off the clock."""
        outputs, self._deadline = await self._server(self._now, inbox)
        for output in outputs:
            if isinstance(output, Unicast):
                self._send_to_one(output, at_once)
            elif isinstance(output, Close):
                raise RunError(f"the server dropped user {output.peer + 1}: {output.reason}")
            else:
                sent_at = self._channel.transmit(output, self._now)
                self._schedule(sent_at + self._channel.delay, _TO_ALL, LINK, output)
                if isinstance(output, Volley):
                    self._schedule(sent_at, _TO_SERVER, LINK, messages.Sent(output.round).frame())

    def _send_to_one(self, output: Unicast, at_once: dict[int, list[Event]] | None) -> None:
        peer, frame = output
        assert not isinstance(frame, framing.Stream), "a simulated server holds its library"
        self._channel.meter.count_unicast(frame)
        message = messages.parse(frame)
        if type(message) is messages.Accepted:
            self._askers[message.serial] = peer
        if at_once is not None and isinstance(message, Cache | messages.Kept):
            self._largest_cache = max(self._largest_cache, len(frame))
            at_once[peer].append(message)
        else:
            self._schedule(self._now + self._channel.delay, _TO_USER, peer, message)
