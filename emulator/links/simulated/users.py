"""The users of a simulation. Each is a coroutine of its own, which gets its own events and nothing else."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

from emulator.client.listener import Incoming, Listener
from emulator.control import Progress, Stop
from emulator.kernels import threads
from emulator.links.script import Script
from emulator.links.simulated.clock import Clock
from emulator.links.simulated.line import Runner, SimulatedLine
from emulator.request_table import Status
from emulator.wire.events import Broadcast
from emulator.wire.messages import Done, Message, Stopped

# This has what reaches each user at one instant. None says that it is time for its next action.
Events = dict[int, list[Incoming | None]]

# Users are woken this many at a time, with progress and a chance to stop in between.
_AT_A_TIME = 256
_SHARES_PER_THREAD = 8


class Population(NamedTuple):
    """A `Population` says what the users do, how each is made, and what runs its coroutine."""

    script: Script
    make_user: Callable[[int], Listener]
    runner: Runner


class SimulatedUsers:
    def __init__(self, population: Population, clock: Clock, progress: Progress, stop: Stop) -> None:
        self._script, self._make_user, self._runner = population
        self._clock, self._progress, self._stop = clock, progress, stop
        self.present: dict[int, SimulatedLine] = {}
        self._finished = 0
        # This holds what users have sent for all to hear, until the simulation takes it.
        self.transmitted: list[Broadcast] = []

    async def join(self, numbers: list[int]) -> list[tuple[int, Message]]:
        for number in numbers:
            user, actions = self._make_user(number), self._script.actions_of(number)
            self.present[number] = SimulatedLine(number, user, actions, self._clock, self._runner)
        return await self._run([self.present[number] for number in numbers])

    async def tell(self, events: Events) -> list[tuple[int, Message]]:
        """Give users their events, and return the replies in the users' order, whichever thread finished first."""
        told = sorted(number for number in events if number in self.present)
        said: list[tuple[int, Message]] = []
        for first in range(0, len(told), _AT_A_TIME):
            if first:
                await asyncio.sleep(0)
                if self._stop.asked:
                    break
            some = [self.present[number] for number in told[first : first + _AT_A_TIME]]
            for line in some:
                line.inbox = events.pop(line.number)[::-1]
                if line.unread:
                    line.inbox.append(line.unread)
                    line.unread = []
            said += await self._run(some)
        return said

    async def close(self, reason: str) -> None:
        """Whatever is still open fails for this reason."""
        await self._runner.close()
        for line in self.present.values():
            if not line.ended:
                line.life.close()
                line.user.close_all(self._clock.now, Status.FAILED, reason)

    async def _run(self, lines: list[SimulatedLine]) -> list[tuple[int, Message]]:
        await self._runner.wake(lines)
        while (busy := [line for line in lines if line.job]) and not self._stop.asked:
            await self._do_jobs(busy)
        said: list[tuple[int, Message]] = []
        finished = self._finished
        for line in lines:
            for message in line.sent:
                said.append((line.number, message))
                if type(message) is Done or type(message) is Stopped:
                    self._finished += 1
            line.sent.clear()
            if line.ended:
                del self.present[line.number]
            elif line.user.to_send:
                self.transmitted += [Broadcast(frame, line.number) for frame in line.user.to_send]
                line.user.to_send = ()
        if self._finished > finished:
            self._progress("decoding", self._finished, self._script.requests)
        return said

    async def _do_jobs(self, lines: list[SimulatedLine]) -> None:
        """Do the jobs in a few large shares, since waking the event loop for each user would hold the threads up.

        A share's users go on as soon as it is done, so that those who end give up their memory.
        """

        def do(share: list[SimulatedLine]) -> list[SimulatedLine]:
            for line in share:
                if line.job and not self._stop.asked:
                    line.outcome, line.job = line.job(), None
            return [line for line in share if not line.job]

        if len(lines) == 1:
            await self._runner.wake(do(lines))
            return
        size, loop = 1 + len(lines) // (_SHARES_PER_THREAD * threads.thread_count()), asyncio.get_running_loop()
        shares = [loop.run_in_executor(threads.pool(), do, lines[i : i + size]) for i in range(0, len(lines), size)]
        try:
            for share in shares:
                await self._runner.wake(await share)
        finally:
            for share in shares:
                share.cancel()
            await asyncio.gather(*shares, return_exceptions=True)
