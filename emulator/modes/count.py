"""`mode = "count"`: the real placement, policy and planning, with no file bytes. Nothing is decoded."""

import asyncio
from collections.abc import Sequence
from operator import itemgetter

from emulator.modes.parties import make_policy
from emulator.network.channel import Queue
from emulator.network.script import INTERRUPTED, Progress, Script, Stop
from emulator.plan.seeds import user_seed
from emulator.plan.setup import Setup
from emulator.protocol import messages
from emulator.protocol.dispatch import Dispatcher
from emulator.protocol.ledger import Asked, Entry, Joined
from emulator.protocol.user import Outcome
from emulator.results.summary import Records

_ACTIONS_BETWEEN_PAUSES = 512


class _Count:
    """Feeds the dispatcher what a server would get from the simulation, at the same moments and in the same order."""

    def __init__(self, setup: Setup) -> None:
        scheme = setup.design.build()
        self.dispatcher = Dispatcher.counting(scheme, make_policy(setup, scheme, 0.0), setup.catalogue.names)
        self.queue, self._delay, self._seed = Queue(setup.link.bandwidth), setup.link.delay, setup.seed
        self.outcomes: dict[int, list[Outcome]] = {}
        self._users: dict[int, tuple[int, int]] = {}
        self._filled: set[int] = set()
        self._by_serial: list[Outcome] = []
        # Each user's requests since it last left, where users do leave.
        self._since_leaving: dict[int, list[Entry]] = {}

    def join(self, script: Script) -> None:
        tickets, seed = self.dispatcher.scheme.tickets, user_seed(self._seed, script.user)
        ticket = seed if tickets is None else int(tickets[script.cache])
        self._users[script.user], self.outcomes[script.user] = (seed, ticket), []
        if script.actions[-1].file is None:
            self._since_leaving[script.user] = []
        if script.cache not in self._filled:
            self._filled.add(script.cache)
            size = self.dispatcher.cache_bytes(ticket)
            self.queue.meter.placement += size
            self.dispatcher.ledger.record(Joined(0.0, script.user, script.cache, 0, size, False))

    def ask(self, at: float, user: int, file: int) -> None:
        own = self.outcomes[user]
        entry = self.dispatcher.accept(Asked(at + self._delay, user, *self._users[user], len(own), file))
        own.append(Outcome(file, at, entry.ticket, len(own)))
        self._by_serial.append(own[-1])
        if user in self._since_leaving:
            self._since_leaving[user].append(entry)

    def leave(self, at: float, user: int) -> None:
        entries, self._since_leaving[user] = self._since_leaving[user], []
        for entry in entries:
            outcome = self._by_serial[entry.serial]
            if outcome.finished_at is None or outcome.finished_at >= at:
                outcome.status, outcome.finished_at = "left", at
                self.dispatcher.close(entry, "left", at + self._delay)

    def serve_before(self, moment: float) -> None:
        while (deadline := self.dispatcher.policy.deadline) is not None and deadline < moment:
            self.serve(deadline)

    def serve(self, now: float) -> None:
        for _, served, draft in self.dispatcher.due(now):
            payload = draft.payload
            self.queue.meter.add(draft.header + payload, payload)
            sent_at = self.queue.occupy(draft.header + payload, now)
            for serial in served.completed:
                outcome = self._by_serial[serial]
                outcome.status, outcome.finished_at = "counted", (now if served.from_cache else sent_at) + self._delay

    def end(self) -> None:
        self.queue.meter.add(len(messages.End(self.dispatcher.ledger.rounds).frame()), 0)
        for outcome in self._by_serial:
            if outcome.status is None:
                outcome.status, outcome.reason = "failed", INTERRUPTED


async def count(setup: Setup, scripts: Sequence[Script], progress: Progress, stop: Stop) -> Records:
    counter, delay, stop.under_way = _Count(setup), setup.link.delay, True
    actions = [(at, script.user, file) for script in scripts for at, file in script.actions]
    actions.sort(key=itemgetter(0, 1))
    by_user, joining_at = {script.user: script for script in scripts}, {script.actions[0].at for script in scripts}
    moment = None
    for done, (at, user, file) in enumerate(actions):
        if done % _ACTIONS_BETWEEN_PAUSES == 0:
            progress("counting", done, len(actions))
            await asyncio.sleep(0)
        if stop.asked:
            break
        if at + delay != moment:
            if moment is not None:
                counter.serve(moment)
            moment = at + delay
            counter.serve_before(moment)
            # The simulation steps the server first for a user who joins, and before it hears what has no delay.
            if moment == at or moment in joining_at:
                counter.serve(moment)
        if user in by_user:
            counter.join(by_user.pop(user))
        if file is None:
            counter.leave(at, user)
        else:
            counter.ask(at, user, int(file))
    if moment is not None and not stop.asked:
        counter.serve(moment)
        counter.serve_before(float("inf"))
    counter.end()
    return Records(counter.dispatcher.ledger, counter.queue.meter, counter.outcomes, partial=stop.asked)
