"""The users of a simulation. Each is a state machine of its own, which gets its own events and nothing else."""

import asyncio
from collections.abc import Callable

from emulator.coding import threads
from emulator.network.script import Action, Progress, Script, Stop
from emulator.protocol import messages
from emulator.protocol.bulk import Delivery
from emulator.protocol.framing import Frame
from emulator.protocol.user import Incoming, Outcome, User

Event = Action | Incoming
Replies = list[messages.Message]

# Users react about this many at a time, with progress and a chance to stop in between.
_AT_A_TIME = 256
_SHARES_PER_THREAD = 8
# Under this many bytes of a round, a user's work takes less time than handing it to another thread.
_WORTH_A_THREAD = 1 << 17


class Crowd:
    def __init__(self, make_user: Callable[[Script], User], requests: int, progress: Progress, stop: Stop) -> None:
        self._make_user, self._requests, self._progress, self._stop = make_user, requests, progress, stop
        self.present: dict[int, User] = {}
        self.outcomes: dict[int, list[Outcome]] = {}
        self._actions_left: dict[int, int] = {}
        self._finished = 0

    def join(self, script: Script) -> Frame:
        """Start a user, and return its greeting."""
        user = self.present[script.user] = self._make_user(script)
        self.outcomes[script.user], self._actions_left[script.user] = user.outcomes, len(script.actions)
        return user.hello().frame()

    async def tell(self, now: float, events: dict[int, list[Event]]) -> list[tuple[int, Frame]]:
        """Hand users their events for one moment. The replies come in user order, whichever thread finished first."""
        told = sorted(number for number in events if number in self.present)
        frames: list[tuple[int, Frame]] = []
        for first in range(0, len(told), _AT_A_TIME):
            if first:
                await asyncio.sleep(0)
                if self._stop.asked:
                    break
            numbers = told[first : first + _AT_A_TIME]
            jobs = [(number, events.pop(number)) for number in numbers]
            if len(jobs) > 1 and _is_slow(jobs[0][1][-1]):
                answers = await self._react_in_threads(jobs, now)
            else:
                answers = [self._react(number, own, now) for number, own in jobs]
            finished = self._finished
            for number, replies in zip(numbers, answers, strict=True):
                for reply in replies:
                    frames.append((number, reply.frame()))
                    self._finished += type(reply) is messages.Done
            if self._finished > finished:
                self._progress("decoding", self._finished, self._requests)
        return frames

    async def _react_in_threads(self, jobs: list[tuple[int, list[Event]]], now: float) -> list[Replies]:
        """In a few large shares, since waking the event loop for each user would hold the threads up."""

        def react(share: list[tuple[int, list[Event]]]) -> list[Replies]:
            return [[] if self._stop.asked else self._react(number, own, now) for number, own in share]

        size, loop = 1 + len(jobs) // (_SHARES_PER_THREAD * threads.thread_count()), asyncio.get_running_loop()
        shares = [loop.run_in_executor(threads.pool(), react, jobs[i : i + size]) for i in range(0, len(jobs), size)]
        return [replies for share in await asyncio.gather(*shares) for replies in share]

    def _react(self, number: int, events: list[Event], now: float) -> Replies:
        user, replies = self.present[number], []
        for event in events:
            if type(event) is Action:
                self._actions_left[number] -= 1
                replies.append(user.leave(now) if event.file is None else user.ask(event.file, now))
            else:
                replies += user.receive(event, now)  # type: ignore[arg-type]
        if user.can_decode:
            user.decode()
            replies += user.conclude(now)
        if not self._actions_left[number] and not user.listening:
            replies.append(messages.Gone())
            del self.present[number], self._actions_left[number]
        return replies


def _is_slow(event: Event) -> bool:
    if isinstance(event, Delivery):
        return event.effort >= _WORTH_A_THREAD
    return isinstance(event, messages.Poll) and event.size >= _WORTH_A_THREAD
