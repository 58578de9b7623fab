"""The server on a real network: TCP to each user, and datagrams to all."""

import asyncio
import contextlib
import logging
import socket
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count

from emulator.errors import InputError, RunError
from emulator.links.meter import Meter, Recorder
from emulator.links.sockets.addresses import Address, allow_many_sockets, listening_socket
from emulator.links.sockets.connection import HANDSHAKE_SECONDS, Connection
from emulator.links.sockets.pacer import Pacer
from emulator.wire import messages
from emulator.wire.auth import Key
from emulator.wire.events import LINK, Close, DatagramBatch, Inbox, Output, Reaction, Unicast
from emulator.wire.framing import CHECKSUM_SIZE, Frame, ProtocolError, Stream

log = logging.getLogger("emulator.server")

# The largest frame from a user lists what a whole cache lacks.
_REQUEST_LIMIT = 1 << 26
# A connection is read on while the server thinks, or its user would take the server for lost. This bounds how far.
_MOST_UNREAD = 1 << 20
_MOST_STRANGERS = 512
_SECONDS_TO_TELL = 0.2

# A text in the outbox is the reason to close the connection.
_Outbox = asyncio.Queue[Frame | Stream | Iterator[Frame] | str]


@dataclass(frozen=True)
class Endpoint:
    """A `group` port of 0 is the server's own. A connection with over `most_unsent` frames waiting is dropped."""

    listen: Address
    group: Address
    key: Key
    run_id: bytes
    bandwidth: float
    largest_frame: int
    ttl: int = 1
    most_unsent: float = 50_000


class UdpServer:
    """A `UdpServer` listens from the moment it is made. Whatever one connection does costs that connection alone.

    Bytes are counted as they leave. After `run`, `failure` has any error that ended it, and `cut_off` says whether
    a round was left unsent.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        allow_many_sockets()
        self._endpoint, self.meter = endpoint, Meter()
        self.largest_frame = endpoint.largest_frame
        self._listener = listening_socket(endpoint.listen)
        self.address = Address(*self._listener.getsockname())
        self.group = Address(endpoint.group.host, endpoint.group.port or self.address.port)
        self._pacer = Pacer(self.group, endpoint.bandwidth, endpoint.ttl)
        self.epoch = time.monotonic()
        self._inbox: Inbox = []
        self._wake, self._taken = asyncio.Event(), asyncio.Event()
        self._unsent: asyncio.Queue[DatagramBatch] = asyncio.Queue()
        self._outboxes: dict[int, _Outbox] = {}
        self._strangers: dict[int, asyncio.Task[None]] = {}
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._recorder: Recorder | None = None
        self._stopping = self._finishing = False
        self._rounds_unsent = 0
        self.failure: Exception | None = None

    @property
    def cut_off(self) -> bool:
        return self._rounds_unsent > 0

    def post(self, message: messages.Message, peer: int = LINK) -> None:
        self._inbox.append((peer, message.frame()))
        self._wake.set()

    def wake(self) -> None:
        """Step the server, though nothing has come."""
        self._wake.set()

    def stop(self, failure: Exception | None = None) -> None:
        """Stop serving. What has not left by now never does."""
        self._stopping, self.failure = True, self.failure or failure
        self._wake.set()

    async def all_sent(self) -> None:
        await self._unsent.join()

    async def run(self, step: Callable[[float, Inbox], Reaction], recorder: Recorder | None) -> None:
        self._recorder = recorder
        tasks = [asyncio.create_task(work) for work in (self._think(step), self._accept(), self._send())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
            tasks[-1].cancel()
            await self._finish(step)
        finally:
            tasks += self._tasks.values()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self._listener.close()
            self._pacer.close()

    def now(self) -> float:
        return time.monotonic() - self.epoch

    async def _think(self, step: Callable[[float, Inbox], Reaction]) -> None:
        deadline, last = None, False
        while not last:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(None if deadline is None else max(0.0, deadline - self.now())):
                    await self._wake.wait()
            self._wake.clear()
            last = self._stopping
            inbox, self._inbox = self._inbox, []
            taken, self._taken = self._taken, asyncio.Event()
            try:
                # The step runs in a thread, so that the sockets are served while a large round is encoded.
                outputs, deadline = await asyncio.to_thread(step, self.now(), inbox)
            except (InputError, RunError) as error:
                self._rounds_unsent += 1  # The failed step may have planned rounds.
                return self.stop(error)
            taken.set()
            while outputs:
                self._queue(outputs.pop(0))
        return None

    def _queue(self, output: Output) -> None:
        if isinstance(output, DatagramBatch):
            self._rounds_unsent += output.payload is not None
            self._unsent.put_nowait(output)
        elif isinstance(output, Unicast | Close):
            self._enqueue(output)

    async def _finish(self, step: Callable[[float, Inbox], Reaction]) -> None:
        """Fail what is still open, end the broadcast, and tell the users of any failure."""
        self._finishing = True
        finish = messages.Finish(f"the server stopped: {self.failure}") if self.failure else messages.Finish()
        try:
            for output in step(self.now(), [(LINK, finish.frame())]).outputs:
                if isinstance(output, DatagramBatch):
                    await self._send_batch(output)
        except RunError as error:
            self.stop(error)
        if self.failure and self._outboxes:
            for outbox in self._outboxes.values():
                outbox.put_nowait(messages.Failure(str(self.failure)).frame())
            await asyncio.sleep(_SECONDS_TO_TELL)

    def _enqueue(self, output: Unicast | Close) -> None:
        outbox = self._outboxes.get(output.peer)
        if outbox is not None and outbox.qsize() > self._endpoint.most_unsent:
            self._tasks[output.peer].cancel()
        elif outbox is not None:
            outbox.put_nowait(output.reason if isinstance(output, Close) else output.frame)

    async def _send(self) -> None:
        while True:
            batch = await self._unsent.get()
            try:
                if not self._stopping:
                    await self._send_batch(batch)
                    self.post(messages.Sent(batch.round))
            except RunError as error:
                self.stop(error)
            self._unsent.task_done()
            del batch

    async def _send_batch(self, batch: DatagramBatch) -> None:
        start, gone, size = self.now(), 0, 0

        def sent(datagrams: list[bytes]) -> int:
            nonlocal gone, size
            own = self.meter.count_datagrams(batch, gone, datagrams, self._recorder)
            gone, size = gone + len(datagrams), size + own
            if datagrams and batch.payload is not None and gone == len(batch.payload) - 1 and not self._finishing:
                self._rounds_unsent -= 1
            return own

        try:
            await self._pacer.send(iter(batch.datagrams), sent)
        finally:
            self.meter.bursts.append((start, self.now(), size, batch.payload is None))

    async def _accept(self) -> None:
        loop = asyncio.get_running_loop()
        for peer in count():
            try:
                end, _ = await loop.sock_accept(self._listener)
            except OSError:  # The process is out of descriptors, or the peer left first.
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
                await connection.admit(self._endpoint.key)
            self._strangers.pop(peer, None)
            await self._converse(peer, connection)
        except ProtocolError as error:
            log.warning("dropped a connection: it %s", error)
            with contextlib.suppress(OSError):
                await asyncio.wait_for(connection.send(messages.Refusal(f"the connection {error}").frame()), 1.0)
        except OSError:
            pass  # The peer left, or said nothing in time.
        finally:
            self._strangers.pop(peer, None)
            del self._tasks[peer]
            if self._outboxes.pop(peer, None) is not None:
                self.post(messages.Gone(), peer)
            end.close()

    async def _converse(self, peer: int, connection: Connection) -> None:
        local = Address(*connection.socket.getsockname())
        if self.group.is_multicast:
            self._pacer.use_interface(local)
        connection.reader.limit = _REQUEST_LIMIT
        outbox = self._outboxes[peer] = asyncio.Queue()
        outbox.put_nowait(messages.Welcome(self._endpoint.run_id, *self.group, self.largest_frame).frame())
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
        step, unread = self._taken, 0
        while True:
            self.meter.uplink += len(frame)
            self._inbox.append((peer, frame))
            self._wake.set()
            step, unread = self._taken, len(frame) + (unread if step is self._taken else 0)
            if unread > _MOST_UNREAD:
                await step.wait()
            frame = await connection.receive()

    async def _write(self, outbox: _Outbox, connection: Connection) -> None:
        while not isinstance(frame := await outbox.get(), str):
            if isinstance(frame, Stream):
                await self._write_stream(frame, connection)
            elif isinstance(frame, Iterator):
                while (made := await asyncio.to_thread(next, frame, None)) is not None:
                    await self._write_frame(made, connection)
            else:
                await self._write_frame(frame, connection)
            del frame  # The frame may be a whole cache.
        log.warning("dropped a user: %s", frame)
        await connection.send(messages.Refusal(frame).frame())

    async def _write_frame(self, frame: Frame, connection: Connection) -> None:
        await connection.send(frame)
        self.meter.count_unicast(frame)

    async def _write_stream(self, stream: Stream, connection: Connection) -> None:
        gone, body_end = 0, stream.size - CHECKSUM_SIZE

        def sent(size: int) -> None:
            """A part is all body, or none of it."""
            nonlocal gone
            self.meter.count_to_one(size, size if 0 < gone < body_end else 0)
            gone += size

        try:
            await connection.send_stream(stream, sent)
        except RunError:  # A file has changed, and the frame cannot be finished.
            raise ConnectionAbortedError from None
