"""A script played against a dispatcher, on the real clock, with no file bytes."""

from collections import defaultdict
from math import inf

import numpy as np

from emulator.cache_id import NONE, CacheId
from emulator.network.channel import Queue
from emulator.network.clock import Clock, Mail
from emulator.network.control import Progress, Stop, no_progress
from emulator.network.meter import Meter
from emulator.network.script import LEAVE, Script
from emulator.plan.popularity import Sample
from emulator.plan.seeds import user_seed
from emulator.protocol.dispatch import Dispatcher
from emulator.protocol.events import LINK
from emulator.protocol.ledger import Asked
from emulator.protocol.policy import HoldRule
from emulator.protocol.request_table import RequestTable, Status
from emulator.schemes.base import BuiltScheme

_REQUESTS_BETWEEN_REPORTS = 512


class Counting:
    """Stands in for the server and the users on the clock. It passes numbers where they would pass frames.

    Requests reach the server in the order in which they were made, so a request's row in `asked` is its serial.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        link: Queue,
        script: Script,
        clock: Clock,
        seed: int,
        progress: Progress = no_progress,
    ) -> None:
        self.dispatcher, self.link, self.asked = dispatcher, link, RequestTable()
        self._script, self._clock, self._seed, self._progress = script, clock, seed, progress
        # Each user's seed and cache.
        self._users: dict[int, tuple[int, CacheId]] = {}
        # When the update to each version of the caches left the link.
        self._updated_at = [0.0]
        self._numbers = [0] * len(script.caches)
        # Each user's requests since it last left, if users do leave.
        self._since_leaving = defaultdict[int, list[int]](list) if script.requests < len(script.times) else None

    async def join(self, users: list[int]) -> None:
        laid_out = self.dispatcher.scheme.laid_out
        for user in users:
            seed, place = user_seed(self._seed, user), self._script.caches.item(user)
            self._users[user] = seed, CacheId(NONE, seed) if laid_out is None else laid_out[place]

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
            needs, update = served.versioning or (0, None)
            if update:
                self._updated_at.append(sent_at)
            # A request that its cache covers gets its digest directly, though its file may still be on the way there.
            arrival = (max(clock.now, self._updated_at[needs]) if served.from_cache else sent_at) + link.delay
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


def count_sample(scheme: BuiltScheme, sample: Sample, shared: bool) -> Meter:
    """What this scheme would put on the link for these requests. Each cache stands for its users."""
    rule = HoldRule(sample.max_wait, sample.by_deadline, shared)
    dispatcher = Dispatcher.counting(scheme, rule, [""] * len(scheme.grids[0].sizes))
    script = Script(sample.times, sample.caches, sample.files, np.arange(sample.caches.max() + 1))
    clock, link = Clock(script, Stop()), Queue(inf, 0.0)
    # Nothing in it waits for an event loop, so it needs none.
    for _ in clock.run(Counting(dispatcher, link, script, clock, seed=0)).__await__():
        pass
    return link.meter
