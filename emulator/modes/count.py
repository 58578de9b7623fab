"""`mode = "count"`: the real clock, placement, policy and planning, with no file bytes. Nothing is decoded."""

from collections import defaultdict

from emulator.cache_id import NONE, CacheId
from emulator.modes.parties import hold_rule
from emulator.network.channel import Queue
from emulator.network.clock import Clock, Mail
from emulator.network.control import INTERRUPTED, Progress, Stop
from emulator.network.script import LEAVE, Script
from emulator.plan.seeds import user_seed
from emulator.plan.setup import Setup
from emulator.protocol import messages
from emulator.protocol.dispatch import Dispatcher
from emulator.protocol.events import LINK
from emulator.protocol.ledger import Asked, Joined
from emulator.protocol.request_table import RequestTable, Status
from emulator.results.summary import Records

_REQUESTS_BETWEEN_REPORTS = 512


class _Count:
    """Stands in for the server and the users on the clock. It passes numbers where they would pass frames.

    Requests reach the server in the order in which they were made, so a request's row in `asked` is its serial.
    """

    def __init__(self, setup: Setup, script: Script, clock: Clock, progress: Progress) -> None:
        self._seed, self._script, self._clock, self._progress = setup.seed, script, clock, progress
        self.dispatcher = Dispatcher.counting(setup.design.build(), hold_rule(setup, 0.0), setup.catalogue.names)
        self.link, self.asked = Queue(setup.link.bandwidth, setup.link.delay), RequestTable()
        self._users: dict[int, tuple[int, CacheId]] = {}
        self._filled: set[int] = set()
        self._numbers = [0] * len(script.caches)
        # Each user's requests since it last left, if users do leave.
        self._since_leaving = defaultdict[int, list[int]](list) if script.requests < len(script.times) else None

    async def join(self, users: list[int]) -> None:
        laid_out = self.dispatcher.scheme.laid_out
        for user in users:
            seed, place = user_seed(self._seed, user), self._script.caches.item(user)
            cache = CacheId(NONE, seed) if laid_out is None else laid_out[place]
            self._users[user] = seed, cache
            if place not in self._filled:
                self._filled.add(place)
                size = self.dispatcher.cache_bytes(cache)
                self.link.meter.placement += size
                self.dispatcher.ledger.record(Joined(self._clock.now, user, place, 0, size, False))

    async def users_turn(self, actions: list[tuple[int, int]], arrivals: Mail) -> None:
        for user, file in actions:
            if file == LEAVE:
                self._leave(user)
            else:
                self._ask(user, file)
        for _, completed in arrivals:
            self._close(completed, Status.COUNTED)

    async def server_turn(self, arrivals: Mail) -> None:
        clock, link, dispatcher = self._clock, self.link, self.dispatcher
        for user, what in arrivals:
            if isinstance(what, tuple):
                dispatcher.accept(Asked(clock.now, user, *self._users[user], *what))
            else:
                for serial in what:
                    dispatcher.close(serial, Status.LEFT, clock.now)
        for _, served, draft in dispatcher.due(clock.now):
            payload = draft.payload
            link.meter.add(draft.header + payload, payload)
            sent_at = link.occupy(draft.header + payload, clock.now)
            # A request that its cache covers gets its digest directly.
            arrival = (clock.now if served.from_cache else sent_at) + link.delay
            clock.post_to_users(arrival, LINK, served.helped[served.complete].tolist())
        clock.deadline = dispatcher.policy.deadline

    def _ask(self, user: int, file: int) -> None:
        asked, row, number, now = self.asked, self.asked.add(), self._numbers[user], self._clock.now
        asked.user_seed[row], asked.number[row], asked.requested_at[row] = self._users[user][0], number, now
        self._numbers[user] += 1
        self._clock.post_to_server(now + self.link.delay, user, (number, file))
        if self._since_leaving is not None:
            self._since_leaving[user].append(row)
        if row % _REQUESTS_BETWEEN_REPORTS == 0:
            self._progress("counting", row, self._script.requests)

    def _leave(self, user: int) -> None:
        assert self._since_leaving is not None
        withdrawn = self._since_leaving.pop(user)
        self._close(withdrawn, Status.LEFT)
        self._clock.post_to_server(self._clock.now + self.link.delay, user, withdrawn)

    def _close(self, rows: list[int], status: Status) -> None:
        for row in rows:
            if self.asked.status.item(row) == Status.OPEN:
                self.asked.close(row, status, self._clock.now)


async def count(setup: Setup, script: Script, progress: Progress, stop: Stop) -> Records:
    clock = Clock(script, stop)
    counter = _Count(setup, script, clock, progress)
    await clock.run(counter)
    ledger, meter, asked = counter.dispatcher.ledger, counter.link.meter, counter.asked.trimmed()
    meter.add(len(messages.End(ledger.rounds).frame()), 0)
    asked.close(asked.status == Status.OPEN, Status.FAILED, clock.now, INTERRUPTED)
    return Records(ledger, meter, asked, partial=stop.asked)
