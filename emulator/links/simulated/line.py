"""A user's line on the simulated channel, and the two ways to run the coroutine at its end."""

import asyncio
import types
from collections.abc import Awaitable, Callable, Coroutine, Generator
from math import inf
from typing import Any, Protocol

from emulator.client.life import Action, Outcome, live, stay_for_others
from emulator.client.listener import Incoming, Listener, Unread, Updated
from emulator.links.simulated.clock import Clock
from emulator.wire.messages import Gone, Message

# Under this many bytes, a job takes less time than handing it to another thread.
_WORTH_A_THREAD = 1 << 17


class SimulatedLine:
    """The user rests whenever its `inbox` is empty, or it has left a `job` to be done, until it is woken."""

    __slots__ = (
        "_alarm",
        "_clock",
        "_runner",
        "ended",
        "inbox",
        "job",
        "life",
        "number",
        "outcome",
        "sent",
        "unread",
        "user",
    )

    def __init__(self, number: int, user: Listener, actions: list[Action], clock: Clock, runner: "Runner") -> None:
        self.number, self.user, self._clock, self._runner = number, user, clock, runner
        # The inbox is read from its end. None says that it is time for the user's next action, or its alarm.
        self.inbox: list[Incoming | None] = []
        self.unread: Unread = []
        self.sent: list[Message] = []
        self.job: Callable[[], Any] | None = None
        self.outcome: Any = None
        self.ended, self._alarm = False, inf
        self.life: Coroutine[Any, Any, None] = self._live(actions)

    @property
    def now(self) -> float:
        return self._clock.now

    async def send(self, messages: list[Message]) -> None:
        self.sent += messages

    async def listen(self, until: float | None = None) -> Incoming | None:
        """`until` is not needed here, since the clock has the same script and says when it is time."""
        while not self.inbox:
            await self._runner.rest(self)
        return self.inbox.pop()

    def set_alarm(self, at: float) -> None:
        if at not in (self._alarm, inf):
            self._alarm = at
            self._clock.post_to_users(at, self.number, None)

    async def arrived(self) -> None:
        """Work takes no virtual time, so nothing comes meanwhile."""

    async def wait_for_start(self) -> None:
        """The clock lets no one act before it has its cache."""

    def wake(self) -> None:
        self._clock.post_to_users(self.now, self.number, Updated())

    async def work(self, job: Callable[[], Outcome], effort: int) -> Outcome:
        if effort < _WORTH_A_THREAD:
            return job()
        self.job = job
        await self._runner.rest(self)
        outcome: Outcome = self.outcome
        return outcome

    def end(self) -> None:
        self.ended = True
        self.sent.append(Gone())
        del self.user

    async def _live(self, actions: list[Action]) -> None:
        await live(self.user, actions, self)
        await stay_for_others(self.user, self)


class Runner(Protocol):
    def rest(self, line: SimulatedLine) -> Awaitable[None]:
        """A user awaits this when it has nothing to do."""

    async def wake(self, lines: list[SimulatedLine]) -> None:
        """Let these users run until each rests again or ends."""

    async def close(self) -> None:
        """Stop those who are still running."""


class TaskRunner:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._resting: dict[int, asyncio.Future[None]] = {}
        self._awake = 0
        self._all_rest: asyncio.Future[None] = self._loop.create_future()

    def rest(self, line: SimulatedLine) -> Awaitable[None]:
        self._resting[line.number] = woken = self._loop.create_future()
        self._count_one_out()
        return woken

    async def wake(self, lines: list[SimulatedLine]) -> None:
        self._awake, self._all_rest = len(lines), self._loop.create_future()
        for line in lines:
            if line.number in self._tasks:
                self._resting.pop(line.number).set_result(None)
            else:
                self._tasks[line.number] = self._loop.create_task(self._run(line), name=f"user-{line.number + 1}")
        if lines:
            await self._all_rest

    async def close(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)

    async def _run(self, line: SimulatedLine) -> None:
        try:
            await line.life
        except Exception as error:
            if not self._all_rest.done():
                self._all_rest.set_exception(error)
        else:
            del self._tasks[line.number]
            line.end()
            self._count_one_out()

    def _count_one_out(self) -> None:
        self._awake -= 1
        if not self._awake and not self._all_rest.done():
            self._all_rest.set_result(None)


class StepRunner:
    """A `StepRunner` resumes the users' coroutines by plain calls, which saves two turns of the event loop."""

    @types.coroutine
    def rest(self, line: SimulatedLine) -> Generator[None, None, None]:
        yield

    async def wake(self, lines: list[SimulatedLine]) -> None:
        for line in lines:
            try:
                line.life.send(None)
            except StopIteration:
                line.end()

    async def close(self) -> None:
        """Nothing runs unless it is called."""
