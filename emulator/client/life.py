"""A user's life. It is the same on the simulated channel and on a real network: only its line differs."""

from collections.abc import Callable, Iterable
from functools import partial
from math import inf
from typing import Protocol, TypeVar

from emulator.client.listener import Incoming, Listener
from emulator.client.user import User
from emulator.client.viewer import Viewer
from emulator.errors import RunError
from emulator.instants import end_of_instant
from emulator.wire.messages import Message, Poll

Outcome = TypeVar("Outcome")
# This stands in place of a file when the user leaves, and withdraws what it has asked for.
LEAVE = -1
# An action is a time, and a file or LEAVE. A person at `ccemu join` may give a file by its name.
Action = tuple[float, int | str]


class OutdatedError(RunError):
    """The cache no longer fits what the server sends. A new connection puts that right."""


class Line(Protocol):
    """A `Line` is all that a user has of the world."""

    @property
    def now(self) -> float: ...

    async def send(self, messages: list[Message], /) -> None: ...

    async def listen(self, until: float | None = None) -> Incoming | None:
        """Return the next thing that reaches this user, or None once the time `until` has come."""

    def set_alarm(self, at: float) -> None:
        """Have a simulated clock wake the user at this time, as when its next segment is due."""

    async def arrived(self) -> Incoming | None:
        """Return something that has reached this user while it worked, without waiting for more."""

    async def wait_for_start(self) -> None:
        """Wait until placement is over, which it must be before any demand is known."""

    def wake(self) -> None:
        """Make `listen` return `Updated`."""

    async def work(self, job: Callable[[], Outcome], effort: int) -> Outcome:
        """Do a job of about `effort` bytes, in a thread if that is worth it."""


async def live(user: Listener, actions: Iterable[Action], line: Line) -> None:
    await get_cache(user, line)
    await line.wait_for_start()
    if isinstance(user, Viewer):
        await watch(user, actions, line)
    else:
        assert isinstance(user, User)
        await fetch(user, actions, line)


async def get_cache(user: Listener, line: Line) -> None:
    await line.send([user.hello()])
    while not user.placed and (message := await line.listen()):
        await line.send(user.receive(message, line.now))


async def fetch(user: User, actions: Iterable[Action], line: Line) -> None:
    """Ask for each file at its time, and meanwhile listen, decode and verify."""
    for at, file in actions:
        while message := await line.listen(until=at):
            await hear(user, message, line)
        await line.send([user.leave(line.now) if file == LEAVE else user.ask(file, line.now)])

    while user.waiting and (message := await line.listen()):
        await hear(user, message, line)


async def watch(viewer: Viewer, actions: Iterable[Action], line: Line) -> None:
    """Start each title at its time, and play its segments as they fall due. Meanwhile listen, decode and verify."""
    coming = list(actions)[::-1]
    while True:
        while coming and coming[-1][0] <= end_of_instant(line.now):
            await line.send([viewer.ask(coming.pop()[1], line.now)])
        await line.send(viewer.play(line.now))
        await _decode(viewer, line)
        if not (coming or viewer.waiting):
            return
        if (until := min(viewer.next_due, coming[-1][0] if coming else inf)) > end_of_instant(line.now):
            line.set_alarm(viewer.next_due)
            if message := await line.listen(None if until == inf else until):
                await _answer(viewer, message, line)


async def stay_for_others(user: Listener, line: Line) -> None:
    """A user who keeps a shared cache up to date goes on with that, until it is stopped."""
    while user.follows_for_others and (message := await line.listen()):
        await hear(user, message, line)


async def stay(user: Listener, line: Line) -> None:
    while message := await line.listen():
        await hear(user, message, line)


async def hear(user: Listener, message: Incoming, line: Line) -> None:
    """Take a message in, and decode what that completes. A user with much to decode still answers in between."""
    await _answer(user, message, line)
    await _decode(user, line)


async def _decode(user: Listener, line: Line) -> None:
    while user.can_decode:
        await line.work(user.decode_and_verify, user.decoding_effort)
        await line.send(user.conclude(line.now))
        while user.can_decode and (meanwhile := await line.arrived()):
            await _answer(user, meanwhile, line)
    user.keep_in_step(line.wake)


async def _answer(user: Listener, message: Incoming, line: Line) -> None:
    if type(message) is Poll:  # To answer a poll, the user rebuilds a round from its datagrams.
        await line.send(await line.work(partial(user.receive, message, line.now), message.size))
    elif replies := user.receive(message, line.now):
        await line.send(replies)
