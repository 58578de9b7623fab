"""The users of a simulation, each in a coroutine of its own."""

import asyncio
from collections.abc import Callable
from functools import partial

from emulator.network.offload import Offload
from emulator.network.script import Action, Progress, Script
from emulator.protocol import messages
from emulator.protocol.bulk import Delivery
from emulator.protocol.framing import Frame
from emulator.protocol.user import Incoming, Outcome, User

Event = Action | Incoming
_SLOW = (Delivery, messages.Poll)


class Crowd:
    """`tell` hands users their events for one moment, and returns once all have reacted."""

    def __init__(self, make_user: Callable[[int], User], requests: int, progress: Progress) -> None:
        self._make_user, self._requests, self._progress = make_user, requests, progress
        self.present: dict[int, User] = {}
        self.outcomes: dict[int, list[Outcome]] = {}
        self._inboxes: dict[int, asyncio.Future[list[Event]]] = {}
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._replies: dict[int, list[Frame]] = {}
        self._all_replied: asyncio.Future[None]
        self._awaited = self._finished = 0
        self._now, self._offload = 0.0, Offload()

    def join(self, script: Script) -> Frame:
        """Start a user, and return its greeting."""
        user = self.present[script.user] = self._make_user(script.user)
        self.outcomes[script.user] = user.outcomes
        self._inboxes[script.user] = asyncio.get_running_loop().create_future()
        self._tasks[script.user] = asyncio.create_task(self._live(script.user, user, len(script.actions)))
        return user.hello().frame()

    async def tell(self, now: float, events: dict[int, list[Event]]) -> list[tuple[int, Frame]]:
        """The users' replies, in user order whichever thread finished first."""
        told = sorted(events.keys() & self.present.keys())
        if not told:
            return []
        self._now, self._awaited, self._replies = now, len(told), {}
        self._all_replied = asyncio.get_running_loop().create_future()
        for number in told:
            self._inboxes[number].set_result(events.pop(number))
        await self._all_replied
        return [(number, frame) for number in told for frame in self._replies[number]]

    async def dismiss(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)

    async def _live(self, number: int, user: User, actions: int) -> None:
        loop = asyncio.get_running_loop()
        try:
            while number in self.present:
                events = await self._inboxes[number]
                self._inboxes[number] = loop.create_future()
                if self._awaited > 1 and any(isinstance(event, _SLOW) for event in events):
                    replies = await self._offload.submit(partial(_react, user, events, self._now))
                else:
                    replies = _react(user, events, self._now)
                actions -= sum(isinstance(event, Action) for event in events)
                del events  # or an idle user would keep a whole round alive
                if not actions and not user.listening:
                    replies.append(messages.Gone())
                    del self.present[number], self._inboxes[number], self._tasks[number]
                self._reply(number, replies)
        except Exception as error:
            if not self._all_replied.done():
                self._all_replied.set_exception(error)

    def _reply(self, number: int, replies: list[messages.Message]) -> None:
        if done := sum(isinstance(reply, messages.Done) for reply in replies):
            self._finished += done
            self._progress("decoding", self._finished, self._requests)
        self._replies[number] = [reply.frame() for reply in replies]
        if len(self._replies) == self._awaited and not self._all_replied.done():
            self._all_replied.set_result(None)


def _react(user: User, events: list[Event], now: float) -> list[messages.Message]:
    replies = []
    for event in events:
        if isinstance(event, Action):
            replies.append(user.leave(now) if event.file is None else user.ask(event.file, now))
        else:
            replies += user.receive(event, now)
    if user.can_decode:
        user.decode()
        replies += user.conclude(now)
    return replies
