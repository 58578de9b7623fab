"""Users on a real network: a connection each, and the datagrams that the process hears."""

import asyncio
import contextlib
import logging
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator, Sequence
from typing import Any

import numpy as np

from emulator.client.life import LEAVE, Action, Outcome, OutdatedError, live, stay_for_others
from emulator.client.listener import Incoming, Listener, Updated
from emulator.client.parsing import parse
from emulator.client.receiver import MOST_UNPOLLED
from emulator.errors import InputError, RunError
from emulator.kernels import threads
from emulator.links.losses import Losses
from emulator.links.sockets.addresses import Address
from emulator.links.sockets.connection import HANDSHAKE_SECONDS, Connection, Spool
from emulator.links.sockets.datagram_socket import DatagramSocket
from emulator.wire import messages
from emulator.wire.auth import Key
from emulator.wire.datagram import Shards
from emulator.wire.framing import ProtocolError

# This bounds a list of files or of a cache's pieces. A later edition's may be longer than the welcome knew.
_LARGEST_LIST = 1 << 28
# Beyond so many datagrams, only the two latest rounds are kept. Most of what a follower hears is for others.
_MOST_UNPOLLED_DATAGRAMS = 1 << 18
_SECONDS_TO_LOOK = 0.002

log = logging.getLogger("emulator.user")


class ServerLostError(RunError):
    """The server is not there, or no longer. It may come back."""


class SocketLine:
    """A `SocketLine` is a user's line on a real network. It raises ServerLostError if the server goes.

    `start` is awaited once the user has its cache, and gives the moment on the monotonic clock from which times run.
    Without `datagrams`, the line has only its connection.
    """

    def __init__(
        self,
        user: Listener,
        datagrams: DatagramSocket | None,
        server: Address,
        key: Key,
        start: Callable[[], Awaitable[float]] | None = None,
        losses: Losses | None = None,
    ) -> None:
        self.user, self._datagrams, self._server, self._key, self._losses = user, datagrams, server, key, losses
        self._connection, self._start, self._epoch = Connection(socket.socket()), start, 0.0
        # The spool takes a large cache as it comes, and checks its checksum.
        self.spool: Spool | None = None
        self._arrival: asyncio.Task[Incoming] | None = None
        # Datagrams wait in `_heard` for the poll that ends their round, and are then read before it, from `_unread`.
        self._heard: dict[int, list[Shards]] = {}
        self._unread: list[Incoming] = []
        self._woken: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._last_request_at = 0.0
        self._silent_polls = self._datagrams_heard = 0

    def server_can(self, feature: str) -> bool:
        return feature in self._connection.peer_features

    async def live(self, actions: Sequence[Action], others: asyncio.Future[Any] | None = None) -> None:
        """If the user keeps up a shared cache, it stays until the `others` have ended."""
        self._last_request_at = max((at for at, file in actions if file != LEAVE), default=0.0)
        async with self.connected():
            await live(self.user, actions, self)
            if others and self.user.follows_for_others:
                await self.stay_until(others, stay_for_others(self.user, self))

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        try:
            await self._connect()
            with self._errors_explained():
                await self._introduce()
                yield
            await self._stop_listening()
            await self._connection.finish()
        finally:
            await self._stop_listening()
            self._connection.socket.close()

    def hear(self, blocks: list[Shards]) -> None:
        if self.user.listening:
            for shards in self._losses.filter(blocks) if self._losses else blocks:
                self._heard.setdefault(shards.round, []).append(shards)
                self._datagrams_heard += len(shards.bodies)
            while len(self._heard) > (MOST_UNPOLLED if self._datagrams_heard <= _MOST_UNPOLLED_DATAGRAMS else 2):
                self._datagrams_heard -= sum(len(each.bodies) for each in self._heard.pop(next(iter(self._heard))))

    def set_alarm(self, at: float) -> None:
        """`listen` needs no warning."""

    def wake(self) -> None:
        if not self._woken.done():
            self._woken.set_result(None)

    @property
    def now(self) -> float:
        return time.monotonic() - self._epoch

    async def send(self, sent: list[messages.Message], /) -> None:
        for message in sent:
            await self._connection.send(message.frame())

    async def listen(self, until: float | None = None) -> Incoming | None:
        if self._unread:
            return self._unread.pop()
        # A user with nothing more to ask or to wait for does not keep the run going until its time to leave.
        if until is not None and until > self._last_request_at and not self.user.waiting:
            return None
        return await self._next(until)

    async def arrived(self) -> Incoming | None:
        return self._unread.pop() if self._unread else await self._next(self.now + _SECONDS_TO_LOOK)

    async def _next(self, until: float | None) -> Incoming | None:
        while until is None or self.now < until:
            self._arrival = self._arrival or asyncio.create_task(self._next_message())
            timeout = None if until is None else until - self.now
            either: list[asyncio.Future[Any]] = [self._arrival, self._woken]
            await asyncio.wait(either, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
            if self._woken.done():
                self._woken = asyncio.get_running_loop().create_future()
                return Updated()
            if self._arrival.done():
                message, self._arrival = self._arrival.result(), None
                return self._after_datagrams(message) if isinstance(message, messages.Poll) else message
        return None

    async def wait_for_start(self) -> None:
        if self._start:
            self._epoch = await self._start()

    async def work(self, job: Callable[[], Outcome], effort: int) -> Outcome:
        """Every job runs in a thread, since the socket must be emptied meanwhile."""
        return await asyncio.get_running_loop().run_in_executor(threads.pool(), job)

    async def stay_until(self, end: asyncio.Future[Any], listening: Coroutine[Any, Any, None]) -> None:
        staying = asyncio.create_task(listening)
        try:
            await asyncio.wait([staying, end], return_when=asyncio.FIRST_COMPLETED)
            if staying.done():
                staying.result()
        finally:
            staying.cancel()
            await asyncio.gather(staying, return_exceptions=True)

    async def _connect(self) -> None:
        try:
            connecting = asyncio.get_running_loop().sock_connect(self._connection.socket, tuple(self._server))
            await asyncio.wait_for(connecting, HANDSHAKE_SECONDS)
        except OSError as error:
            reason = (
                "connection refused" if isinstance(error, ConnectionRefusedError) else error.strerror or "no answer"
            )
            raise ServerLostError(
                f"cannot reach a server at {self._server} ({reason}); is ccemu serve running there?"
            ) from None

    async def _introduce(self) -> None:
        connection = self._connection
        async with asyncio.timeout(3 * HANDSHAKE_SECONDS):
            await connection.introduce(self._key)
            welcome = await self._next_message()
        if not isinstance(welcome, messages.Welcome):
            raise ProtocolError("sent no welcome")
        connection.reader.limit = max(welcome.largest_frame, _LARGEST_LIST)
        if self._datagrams:
            self._datagrams.open(welcome, self._key.secret, connection.socket.getsockname()[0])
            self._datagrams.lines.add(self)

    async def _stop_listening(self) -> None:
        if self._datagrams:
            self._datagrams.lines.discard(self)
        if self._arrival:
            self._arrival.cancel()
            await asyncio.gather(self._arrival, return_exceptions=True)

    def _after_datagrams(self, poll: messages.Poll) -> Incoming:
        """Put a poll behind what has been heard, and return the first of it all."""
        if self._datagrams:
            self._datagrams.pass_on()  # The poll may have overtaken the last datagrams.
            self._notice_silence(self._datagrams)
        heard = [shards for own in self._heard.values() for shards in own]
        self._unread, self._heard, self._datagrams_heard = [poll, *reversed(heard)], {}, 0
        return self._unread.pop()

    def _notice_silence(self, datagrams: DatagramSocket) -> None:
        if datagrams.heard:
            return
        self._silent_polls += 1
        if self._silent_polls == 2:
            log.warning(
                "no datagram to %s has arrived, though the server has sent some. Most likely a firewall drops that UDP "
                "port, or the network does not pass multicast: try the subnet's broadcast address as the server's "
                "--broadcast, or a higher --ttl across routers",
                datagrams.group,
            )

    async def _next_message(self) -> Incoming:
        frame = await self._connection.receive(self.spool)
        message = parse(frame, checked=isinstance(frame, np.memmap))
        if isinstance(message, messages.Failure):
            raise ServerLostError(f"the server at {self._server} stopped: {message.reason}")
        if isinstance(message, messages.Outdated):
            raise OutdatedError(message.reason)
        if isinstance(message, messages.Refusal):
            raise InputError(f"the server refused: {message.reason}")
        return message

    @contextlib.contextmanager
    def _errors_explained(self) -> Iterator[None]:
        try:
            yield
        except ProtocolError as error:
            raise RunError(f"what the server at {self._server} sent {error}") from None
        except OSError as error:
            if error.filename:
                raise
            raise ServerLostError(f"lost the server at {self._server}: it has stopped, or cannot be reached") from None
