"""The server on a real network: TCP to each user, and datagrams to all."""

import asyncio
import contextlib
import logging
import socket
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, count

from emulator.network.addresses import Address, allow_many_sockets, listening_socket
from emulator.network.connection import HANDSHAKE_SECONDS, Connection
from emulator.network.meter import Meter, Recorder
from emulator.network.pacer import Pacer
from emulator.protocol import messages
from emulator.protocol.events import LINK, Close, Inbox, Reaction, Unicast, Volley
from emulator.protocol.framing import Frame, ProtocolError

log = logging.getLogger("emulator.server")

_REQUEST_LIMIT = 1 << 20
_MOST_STRANGERS = 512
_MOST_UNSENT = 50_000


@dataclass(frozen=True)
class Endpoint:
    """A `group` port of 0 means the port that the server listens on."""

    listen: Address
    group: Address
    secret: bytes
    run_id: bytes
    bandwidth: float
    largest_frame: int
    ttl: int = 1


class UdpServer:
    """Listens from the moment it is made. Whatever one connection does costs that connection alone."""

    def __init__(self, endpoint: Endpoint) -> None:
        allow_many_sockets()
        self._endpoint, self.meter = endpoint, Meter()
        self._listener = listening_socket(endpoint.listen)
        self.address = Address(*self._listener.getsockname())
        self.group = Address(endpoint.group.host, endpoint.group.port or self.address.port)
        self._pacer = Pacer(self.group, endpoint.bandwidth, endpoint.ttl)
        self.epoch = time.monotonic()
        self._inbox: Inbox = []
        self._wake, self._taken = asyncio.Event(), asyncio.Event()
        self._volleys: asyncio.Queue[Volley] = asyncio.Queue()
        self._unsent: deque[Iterator[bytes]] = deque()
        self._outboxes: dict[int, asyncio.Queue[Frame | str]] = {}
        self._strangers: dict[int, asyncio.Task[None]] = {}
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._stopping = False

    def post(self, message: messages.Message, peer: int = LINK) -> None:
        self._inbox.append((peer, message.frame()))
        self._wake.set()

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    async def run(self, step: Callable[[float, Inbox], Reaction], recorder: Recorder | None) -> None:
        """Serve until `stop`."""
        tasks = [asyncio.create_task(work) for work in (self._think(step, recorder), self._accept(), self._send())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            tasks += self._tasks.values()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self._listener.close()
            self._pacer.close()

    def _now(self) -> float:
        return time.monotonic() - self.epoch

    async def _think(self, step: Callable[[float, Inbox], Reaction], recorder: Recorder | None) -> None:
        deadline = None
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(None if deadline is None else max(0.0, deadline - self._now())):
                    await self._wake.wait()
            self._wake.clear()
            stopping = self._stopping
            inbox, self._inbox = self._inbox, []
            taken, self._taken = self._taken, asyncio.Event()
            # In a thread, so that the sockets are served while a large round is encoded.
            outputs, deadline = await asyncio.to_thread(step, self._now(), inbox)
            taken.set()
            if stopping:
                outputs += step(self._now(), [(LINK, messages.Finish().frame())]).outputs
            for output in outputs:
                if isinstance(output, Volley):
                    self._unsent.append(self.meter.counting(output, recorder))
                    self._volleys.put_nowait(output)
                elif isinstance(output, Unicast | Close):
                    self._enqueue(output)
            if stopping:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._volleys.join(), 1.0)
                for _ in chain(*self._unsent):
                    pass  # what is still queued counts too, so that the capture ends whole
                return

    def _enqueue(self, output: Unicast | Close) -> None:
        outbox = self._outboxes.get(output.peer)
        if outbox is not None and outbox.qsize() > _MOST_UNSENT:
            self._tasks[output.peer].cancel()
        elif outbox is not None:
            outbox.put_nowait(output.reason if isinstance(output, Close) else output.frame)

    async def _send(self) -> None:
        while True:
            volley, start = await self._volleys.get(), self._now()
            size = await self._pacer.send(self._unsent[0])
            self._unsent.popleft()
            self.meter.bursts.append((start, self._now(), size, volley.payload is None))
            self.post(messages.Sent(volley.round))
            self._volleys.task_done()
            del volley

    async def _accept(self) -> None:
        loop = asyncio.get_running_loop()
        for peer in count():
            try:
                end, _ = await loop.sock_accept(self._listener)
            except OSError:  # out of descriptors, or the peer left first
                await asyncio.sleep(0.1)
                continue
            if len(self._strangers) >= _MOST_STRANGERS:
                self._strangers.pop(next(iter(self._strangers))).cancel()
            self._tasks[peer] = self._strangers[peer] = asyncio.create_task(self._attend(peer, end))
            await asyncio.sleep(0)

    async def _attend(self, peer: int, end: socket.socket) -> None:
        connection = Connection(end)
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                await connection.admit(self._endpoint.secret)
            self._strangers.pop(peer, None)
            await self._converse(peer, connection)
        except ProtocolError as error:
            log.warning("dropped a connection: it %s", error)
            with contextlib.suppress(OSError):
                await asyncio.wait_for(connection.send(messages.Refusal(f"the connection {error}").frame()), 1.0)
        except OSError:
            pass  # it left, or said nothing in time
        finally:
            self._strangers.pop(peer, None)
            del self._tasks[peer]
            if self._outboxes.pop(peer, None) is not None:
                self.post(messages.Gone(), peer)
            end.close()

    async def _converse(self, peer: int, connection: Connection) -> None:
        local = Address(*connection.socket.getsockname())
        if self.group.is_multicast and local.is_loopback == self.address.is_loopback:
            self._pacer.use_interface(local.host)
        connection.reader.limit = _REQUEST_LIMIT
        outbox = self._outboxes[peer] = asyncio.Queue()
        outbox.put_nowait(messages.Welcome(self._endpoint.run_id, *self.group, self._endpoint.largest_frame).frame())
        halves = [asyncio.create_task(half) for half in (self._read(peer, connection), self._write(outbox, connection))]
        try:
            done, _ = await asyncio.wait(halves, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for half in halves:
                half.cancel()
            await asyncio.gather(*halves, return_exceptions=True)

    async def _read(self, peer: int, connection: Connection) -> None:
        async with asyncio.timeout(6 * HANDSHAKE_SECONDS):
            frame = await connection.receive()
        while True:
            self.meter.uplink += len(frame)
            self._inbox.append((peer, frame))
            self._wake.set()
            await self._taken.wait()  # so a connection has one frame in the inbox at most
            frame = await connection.receive()

    async def _write(self, outbox: asyncio.Queue[Frame | str], connection: Connection) -> None:
        while not isinstance(frame := await outbox.get(), str):
            self.meter.count_unicast(frame)
            await connection.send(frame)
            del frame  # it may be a whole cache
        log.warning("dropped a user: %s", frame)
        await connection.send(messages.Refusal(frame).frame())
