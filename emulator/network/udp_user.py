"""Users on a real network: a connection each, and one datagram socket for the process."""

import asyncio
import contextlib
import logging
import socket
import time
from collections import defaultdict
from collections.abc import AsyncGenerator, Iterator, Sequence

import numpy as np

from emulator.coding import threads
from emulator.errors import InputError, RunError
from emulator.network.addresses import Address, receiving_socket
from emulator.network.connection import HANDSHAKE_SECONDS, Connection, Spool
from emulator.network.losses import Losses
from emulator.network.script import Action, Progress, no_progress
from emulator.protocol import messages
from emulator.protocol.datagram import Opened, Sealer, Shards, as_shards
from emulator.protocol.framing import ProtocolError
from emulator.protocol.user import Incoming, User

_LARGEST_DATAGRAM = 1 << 16
_MOST_AT_ONCE = 8192
# Datagrams gather in the socket for this long, so that users get them a block at a time.
_GATHER_SECONDS = 0.002
# Blocks take turns on the link, so this many datagrams are collected before they go to the users.
_PASSED_ON_AT = 1 << 14

log = logging.getLogger("emulator.user")


class ServerLostError(RunError):
    """The server is not there, or no longer. It may come back."""


class Radio:
    """Opens each datagram once, and passes it to every session that listens."""

    def __init__(self, progress: Progress = no_progress) -> None:
        self.heard = self._passed_on = 0
        self._progress = progress
        self._opened: Opened = defaultdict(dict)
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
            self.group = group
            self._watch()

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self._socket:
            asyncio.get_running_loop().remove_reader(self._socket)
            self._socket.close()

    def pass_on(self) -> None:
        """Hand all that has arrived to the sessions."""
        self._drain()
        self._hand_out()

    def _drain(self) -> bool:
        """False if nothing had arrived."""
        assert self._socket is not None
        datagrams, receive = [], self._socket.recv
        with contextlib.suppress(OSError):
            for _ in range(_MOST_AT_ONCE):
                datagrams.append(receive(_LARGEST_DATAGRAM))
        self._sealer.open_into(self._opened, datagrams)
        if self._opened:
            self.heard += len(datagrams)
            self._progress(f"receiving: {self.heard:,} datagrams", 0, 0)
        if self.heard - self._passed_on >= _PASSED_ON_AT:
            self._hand_out()
        return bool(datagrams)

    def _hand_out(self) -> None:
        blocks, self._opened, self._passed_on = as_shards(self._opened), defaultdict(dict), self.heard
        for session in self.sessions if blocks else ():
            session.hear(blocks)

    def _watch(self) -> None:
        assert self._socket is not None
        loop = asyncio.get_running_loop()
        if self._drain():
            loop.remove_reader(self._socket)
            self._timer = loop.call_later(_GATHER_SECONDS, self._watch)
        else:
            loop.add_reader(self._socket, self._watch)


class Session:
    """One user's life on the network: `place`, then `follow`. Raises ServerLostError if the server goes."""

    def __init__(self, user: User, radio: Radio, server: Address, secret: bytes, losses: Losses | None) -> None:
        self.user, self._radio, self._server, self._secret, self._losses = user, radio, server, secret, losses
        self._connection = Connection(socket.socket())
        self._heard: list[Shards] = []
        self._silent_polls = 0

    async def finish(self) -> None:
        self._radio.sessions.discard(self)
        await self._connection.finish()
        self.close()

    def close(self) -> None:
        self._radio.sessions.discard(self)
        self._connection.socket.close()

    def hear(self, blocks: list[Shards]) -> None:
        if self.user.listening:
            self._heard += self._losses.filter(blocks) if self._losses else blocks

    async def place(self, name: str | None = None, spool: Spool | None = None) -> None:
        """A large cache goes to the `spool`, which must check its checksum."""
        connection = self._connection
        try:
            connecting = asyncio.get_running_loop().sock_connect(connection.socket, tuple(self._server))
            await asyncio.wait_for(connecting, HANDSHAKE_SECONDS)
        except OSError as error:
            reason = (
                "connection refused" if isinstance(error, ConnectionRefusedError) else error.strerror or "no answer"
            )
            raise ServerLostError(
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
            await self._send([self.user.hello(), *([messages.Name(name)] if name else [])])
            while not self.user.placed:
                await self._send(self.user.receive(await self._next_message(spool), 0.0))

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
                        self._radio.pass_on()  # the poll may have overtaken the last datagrams
                        self._notice_silence()
                        heard, self._heard = self._heard, []
                        await self._send(await loop.run_in_executor(threads.pool(), self._answer, heard, event, now))
                    else:
                        await self._send(user.receive(event, now))
                    if user.can_decode:
                        await loop.run_in_executor(threads.pool(), user.decode)
                        await self._send(user.conclude(time.monotonic() - epoch))

    def _notice_silence(self) -> None:
        self._silent_polls += not self._radio.heard
        if self._silent_polls == 2 and not self._radio.heard:
            log.warning(
                "no datagram to %s has arrived, though the server has sent some. Most likely a firewall drops that UDP "
                "port, or the network does not pass multicast: try the subnet's broadcast address as the server's "
                "--broadcast, or a higher --ttl across routers",
                self._radio.group,
            )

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

    async def _next_message(self, spool: Spool | None = None) -> Incoming:
        frame = await self._connection.receive(spool)
        message = messages.parse(frame, checked=isinstance(frame, np.memmap))
        if isinstance(message, messages.Failure):
            raise ServerLostError(f"the server at {self._server} stopped: {message.reason}")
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
            raise ServerLostError(f"lost the server at {self._server}: it has stopped, or cannot be reached") from None
