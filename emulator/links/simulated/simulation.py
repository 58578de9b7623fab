"""A server and its users on the simulated channel: at each turn of the clock, it carries what they send."""

from collections import defaultdict, deque
from itertools import compress

import numpy as np

from emulator.client.parsing import parse
from emulator.client.relay import OrderError
from emulator.control import INTERRUPTED, Progress, Stop
from emulator.errors import RunError
from emulator.links.simulated.channel import Channel
from emulator.links.simulated.clock import Clock, Mail
from emulator.links.simulated.nodes import Nodes
from emulator.links.simulated.users import Events, Population, SimulatedUsers
from emulator.wire import messages
from emulator.wire.bulk import Cache, Delivery
from emulator.wire.events import LINK, SERVER, Broadcast, Close, DatagramBatch, ServerSteps, Step, Unicast
from emulator.wire.signals import Signals, channel_of

# Caches are filled about this many bytes at a time, so that the server never holds them all.
_PLACEMENT_BATCH = 1 << 26


class Simulation:
    """Placement has a link of its own and takes no time on this clock: it stands for the quiet hours before."""

    def __init__(
        self,
        server: ServerSteps,
        channel: Channel,
        population: Population,
        nodes: Nodes,
        progress: Progress,
        stop: Stop,
    ) -> None:
        self._nodes, self._wiring, script = nodes, nodes.wiring, population.script
        self._server, self._channel, self._progress, self._stop = server, channel, progress, stop
        self._clock, self._cache_of = Clock(script, stop), script.caches.item
        self._users = SimulatedUsers(population, self._clock, progress, stop)
        self._filled: set[int] = set()
        self._largest_cache = 0
        # This has each serial's user. A round goes only to those whom it lists or updates, as others ignore it.
        self._askers: dict[int, int] = {}
        self._followers: set[int] = set()
        # These are steps that the server has not had yet, since no one waits for what it will say to them.
        self._put_off: list[Step] = []
        self._only_accepts = False
        # At these times a message will reach the server that is neither `Request` nor `Done`.
        self._pressing: deque[float] = deque()

    async def run(self) -> None:
        try:
            await self._fill_nodes()
            await self._clock.run(self)
        finally:
            await self._users.close(INTERRUPTED if self._stop.asked else "the run ended before the request was served")
        await self._step_server([(LINK, messages.Finish().frame())])
        self._nodes.finish(self._clock.now)

    async def _fill_nodes(self) -> None:
        greetings = self._nodes.greetings()
        for filled, (node, hello) in enumerate(greetings):
            self._progress("filling caches", filled, len(greetings))
            self._channel.meter.uplink += len(hello)
            caches: Events = defaultdict(list)
            await self._step_server([(node, hello)], caches)
            [cache] = caches[node]
            assert isinstance(cache, Cache)
            self._nodes.take_cache(cache)

    async def join(self, users: list[int]) -> None:
        """The first user of each cache fills it. The others come after, and find it filled."""
        firsts: list[int] = []
        others: list[int] = []
        for user in users:
            (others if self._cache_of(user) in self._filled else firsts).append(user)
            self._filled.add(self._cache_of(user))
        placed, size = 0, 2
        for joining in (firsts, others):
            done = 0
            while done < len(joining) and not self._stop.asked:
                hellos = [(user, said.frame()) for user, said in await self._users.join(joining[done : done + size])]
                self._channel.meter.uplink += sum(len(frame) for _, frame in hellos)
                caches: Events = defaultdict(list)
                await self._step_server(hellos, caches)
                await self._tell(caches)
                done, placed = done + len(hellos), placed + len(hellos)
                size = min(1000, 2 + _PLACEMENT_BATCH // (self._largest_cache + 1)) if joining is firsts else 1000
                if len(users) > 1:
                    self._progress("filling caches", placed, len(users))

    async def users_turn(self, actions: list[tuple[int, int]], arrivals: Mail) -> None:
        events: Events = defaultdict(list)
        for user, _ in actions:
            events[user].append(None)
        for user, what in arrivals:
            if user == LINK:
                self._spread(what, events)
            elif type(what) is messages.Accepted:
                self._leave_for(user, what, events)
            elif type(what) is messages.SendOrder and user in self._nodes.mirrors:
                self._tell_mirror(user, what)
            else:
                events[user].append(what)
        if events:
            await self._tell(events)

    async def server_turn(self, arrivals: Mail) -> None:
        """Most steps of a long run wake no one. They go with the next that may, which saves trips between processes."""
        now, deadline, pressing = self._clock.now, self._clock.deadline, self._pressing
        if self._only_accepts and deadline is not None and now < deadline and not (pressing and pressing[0] <= now):
            self._put_off.append((now, arrivals))
            return
        while pressing and pressing[0] <= now:
            pressing.popleft()
        await self._step_server(arrivals)

    async def _step_server(self, arrivals: Mail, placement: Events | None = None) -> None:
        """Step the server, and queue what it sends. Caches go into `placement`, off the clock."""
        clock = self._clock
        steps, self._put_off = [*self._put_off, (clock.now, arrivals)], []
        (*earlier, (outputs, clock.deadline)), self._only_accepts = await self._server(steps)
        for (at, _), reaction in zip(steps, earlier, strict=False):
            for output in reaction.outputs:
                assert isinstance(output, Unicast), "the server has said that it would only accept requests"
                self._send_to_one(output, at, None)
        for output in outputs:
            if isinstance(output, Unicast):
                self._send_to_one(output, clock.now, placement)
            elif isinstance(output, Close):
                raise RunError(f"the server dropped user {output.peer + 1}: {output.reason}")
            else:
                self._transmit(output)

    def _transmit(self, output: Broadcast | DatagramBatch) -> None:
        sent_at = self._channel.transmit(output, self._clock.now)
        self._clock.post_to_users(sent_at + self._channel.delay, LINK, output)
        if isinstance(output, DatagramBatch):
            self._clock.post_to_server(sent_at, LINK, messages.Sent(output.round).frame())

    def _tell_mirror(self, mirror: int, message: messages.SendOrder | Delivery) -> None:
        if answer := self._nodes.tell(mirror, message, self._clock.now):
            self._clock.post_to_users(answer[0], LINK, answer[1])

    def _spread(self, output: Broadcast | DatagramBatch, events: Events) -> None:
        if isinstance(output, Broadcast):
            self._spread_frame(output, events)
            return
        hearing = self._channel.hearing(output)
        for number, line in self._users.present.items():
            for lag, heard in hearing(number) if line.user.listening else ():
                if lag:
                    self._clock.post_to_users(self._clock.now + lag, number, heard)
                else:
                    events[number].append(heard)

    def _spread_frame(self, sent: Broadcast, events: Events) -> None:
        match parse(sent.frame):
            case Signals() as signals:
                for user in map(self._askers.__getitem__, signals.first.listings):
                    events[user].append(signals.heard_with(channel_of(user, self._wiring.antennas)))
            case Delivery() as delivery:
                for mirror in self._nodes.mirrors if sent.sender == SERVER else ():
                    self._tell_mirror(mirror, delivery)
                self._hand_out(delivery, sent, events)

    def _hand_out(self, delivery: Delivery, sent: Broadcast, events: Events) -> None:
        listings, askers = delivery.listings, self._askers
        listed = self._wiring.hearers(sent, set(map(askers.__getitem__, listings.rows)))
        woken = listed.intersection(map(askers.__getitem__, compress(listings.rows, listings.complete)))
        if delivery.changes_caches:
            self._followers &= self._users.present.keys()
            woken |= self._followers
        for number in woken:
            events[number].append(delivery)
        for number in listed - woken:
            self._leave_for(number, delivery, events)

    def _leave_for(self, user: int, message: Delivery | messages.Accepted, events: Events) -> None:
        """A user is not woken for what it has nothing to do about yet. It reads that first when it next wakes."""
        if user in events:
            events[user].append(message)
        elif line := self._users.present.get(user):
            line.unread.append(message)

    async def _tell(self, events: Events) -> None:
        arrival = self._clock.now + self._channel.delay
        try:
            said = await self._users.tell(events)
        except OrderError as error:
            raise RunError(f"the order for a user {error}") from None
        for user, message in said:
            frame = message.frame()
            if type(message) is not messages.Request and type(message) is not messages.Done:
                self._pressing.append(arrival)
            self._channel.meter.uplink += len(frame)
            self._clock.post_to_server(arrival, user, frame)
        for sent in self._users.transmitted:
            self._transmit(sent)
        self._users.transmitted.clear()

    def _send_to_one(self, output: Unicast, sent_at: float, placement: Events | None) -> None:
        peer, frame = output
        assert isinstance(frame, bytes | np.ndarray), "a simulated server holds its library"
        message = parse(frame)
        if isinstance(message, messages.Message):  # A message has no body.
            self._channel.meter.control += len(frame)
        else:
            self._channel.meter.count_unicast(frame)
        if type(message) is messages.Accepted:
            self._askers[message.serial] = peer
        elif isinstance(message, Cache) and message.follows:
            self._followers.add(peer)
        if placement is not None and isinstance(message, Cache | messages.Kept):
            self._largest_cache = max(self._largest_cache, len(frame))
            placement[peer].append(message)
        elif type(message) is messages.Accepted and sent_at + self._channel.delay < self._clock.now:
            self._leave_for(peer, message, {})
        else:
            self._clock.post_to_users(sent_at + self._channel.delay, peer, message)
