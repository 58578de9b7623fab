"""Users on a real network: a connection each, and one datagram socket for the process."""

import asyncio
import contextlib
import socket
import time
from collections.abc import AsyncGenerator, Iterator, Sequence

from emulator.coding import threads
from emulator.errors import InputError, RunError
from emulator.network.addresses import Address, receiving_socket
from emulator.network.connection import HANDSHAKE_SECONDS, Connection
from emulator.network.losses import Losses
from emulator.network.script import Action
from emulator.protocol import messages
from emulator.protocol.datagram import Sealer, Shards
from emulator.protocol.framing import ProtocolError
from emulator.protocol.user import Incoming, User

_LARGEST_DATAGRAM = 1 << 16
_MOST_AT_ONCE = 8192
# Datagrams gather in the socket for this long, so that users get them a block at a time.
_GATHER_SECONDS = 0.002


class Radio:
    """Opens each datagram once, and passes it to every session that listens."""

    def __init__(self) -> None:
        self.sessions: set[Session] = set()
        self._socket: socket.socket | None = None
        self._timer: asyncio.TimerHandle | None = None

    def tune(self, welcome: messages.Welcome, secret: bytes, interface: str) -> None:
        if self._socket is None:
            try:
                group = Address(socket.inet_ntoa(socket.inet_aton(welcome.address)), welcome.port & 0xFFFF)
            except (OSError, ValueError):
                raise ProtocolError("names no address for its datagrams") from None
            self._socket, self._sealer = receiving_socket(group, interface), Sealer(secret, welcome.run_id)
            self._watch()

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self._socket:
            asyncio.get_running_loop().remove_reader(self._socket)
            self._socket.close()

    def drain(self) -> bool:
        """Pass on what has arrived. False if nothing had."""
        assert self._socket is not None
        datagrams, receive = [], self._socket.recv
        with contextlib.suppress(BlockingIOError):
            for _ in range(_MOST_AT_ONCE):
                datagrams.append(receive(_LARGEST_DATAGRAM))
        if blocks := self._sealer.open(datagrams):
            for session in self.sessions:
                session.hear(blocks)
        return bool(datagrams)

    def _watch(self) -> None:
        assert self._socket is not None
        loop = asyncio.get_running_loop()
        if self.drain():
            loop.remove_reader(self._socket)
            self._timer = loop.call_later(_GATHER_SECONDS, self._watch)
        else:
            loop.add_reader(self._socket, self._watch)


class Session:
    """One user's life on the network: `place`, then `follow`. Raises RunError if the server is lost."""

    def __init__(self, user: User, radio: Radio, server: Address, secret: bytes, losses: Losses | None) -> None:
        self.user, self._radio, self._server, self._secret, self._losses = user, radio, server, secret, losses
        self._connection = Connection(socket.socket())
        self._heard: list[Shards] = []

    def close(self) -> None:
        self._radio.sessions.discard(self)
        self._connection.socket.close()

    def hear(self, blocks: list[Shards]) -> None:
        if self.user.listening:
            self._heard += self._losses.filter(blocks) if self._losses else blocks

    async def place(self) -> None:
        connection = self._connection
        try:
            connecting = asyncio.get_running_loop().sock_connect(connection.socket, tuple(self._server))
            await asyncio.wait_for(connecting, HANDSHAKE_SECONDS)
        except OSError as error:
            reason = (
                "connection refused" if isinstance(error, ConnectionRefusedError) else error.strerror or "no answer"
            )
            raise RunError(
                f"cannot reach a server at {self._server} ({reason}); is ccemu serve running there?"
            ) from None
        with self._errors_explained():
            async with asyncio.timeout(3 * HANDSHAKE_SECONDS):
                await connection.introduce(self._secret)
                welcome = await self._next_message()
            if not isinstance(welcome, messages.Welcome):
                raise ProtocolError("sent no welcome")
            connection.reader.limit = welcome.largest_frame
            self._radio.tune(welcome, self._secret, connection.socket.getsockname()[0])
            self._radio.sessions.add(self)
            await self._send([self.user.hello()])
            while not self.user.placed:
                await self._send(self.user.receive(await self._next_message(), 0.0))

    async def follow(self, actions: Sequence[Action], epoch: float) -> None:
        """Carry out the actions, at their times from `epoch` on the monotonic clock, and see them through."""
        loop, user = asyncio.get_running_loop(), self.user
        with self._errors_explained():
            async with contextlib.aclosing(self._events(actions, epoch)) as events:
                async for event in events:
                    now = time.monotonic() - epoch
                    if isinstance(event, Action):
                        await self._send([user.leave(now) if event.file is None else user.ask(event.file, now)])
                    elif isinstance(event, messages.Poll):
                        self._radio.drain()  # the poll may have overtaken the last datagrams
                        heard, self._heard = self._heard, []
                        await self._send(await loop.run_in_executor(threads.pool(), self._answer, heard, event, now))
                    else:
                        await self._send(user.receive(event, now))
                    if user.can_decode:
                        await loop.run_in_executor(threads.pool(), user.decode)
                        await self._send(user.conclude(time.monotonic() - epoch))

    def _answer(self, heard: list[Shards], poll: messages.Poll, now: float) -> list[messages.Message]:
        for shards in heard:
            self.user.receive(shards, now)
        return self.user.receive(poll, now)

    async def _events(self, actions: Sequence[Action], epoch: float) -> AsyncGenerator[Action | Incoming, None]:
        """Actions as they fall due and messages as they come, until nothing is left to do or to wait for."""
        upcoming = list(reversed(actions))
        arrival = asyncio.create_task(self._next_message())
        try:
            while self.user.listening or any(action.file is not None for action in upcoming):
                wait = upcoming[-1].at - (time.monotonic() - epoch) if upcoming else None
                if wait is not None and wait <= 0:
                    yield upcoming.pop()
                elif (await asyncio.wait([arrival], timeout=wait))[0]:
                    message, arrival = arrival.result(), asyncio.create_task(self._next_message())
                    yield message
        finally:
            arrival.cancel()
            await asyncio.gather(arrival, return_exceptions=True)

    async def _next_message(self) -> Incoming:
        message = messages.parse(await self._connection.receive())
        if isinstance(message, messages.Refusal):
            raise InputError(f"the server refused: {message.reason}")
        return message

    async def _send(self, replies: list[messages.Message]) -> None:
        for reply in replies:
            await self._connection.send(reply.frame())

    @contextlib.contextmanager
    def _errors_explained(self) -> Iterator[None]:
        try:
            yield
        except ProtocolError as error:
            raise RunError(f"what the server at {self._server} sent {error}") from None
        except OSError as error:
            if error.filename:
                raise
            raise RunError(f"lost the server at {self._server}: it has stopped, or cannot be reached") from None
