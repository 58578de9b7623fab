"""A child process that never outlives its parent. It is a fresh interpreter, so scripts need no `__main__` guard."""

import asyncio
import contextlib
import gc
import os
import pickle
import signal
import socket
import struct
import subprocess
import sys
import threading
from collections.abc import Awaitable, Callable
from itertools import accumulate, pairwise
from pkgutil import resolve_name
from typing import Any, NamedTuple, Self

import cloudpickle

from emulator.compiling import COMPILING, Stopwatch, log
from emulator.errors import OUT_OF_MEMORY, InputError, RunError
from emulator.kernels.threads import prefaulted
from emulator.loop import run_to_end

_SIZES = struct.Struct("<QQ")
_SMALL = 1 << 16
_COMPILES, _HAS_COMPILED = b"+", b"-"


class _ChildFailure(NamedTuple):
    error: Exception


class Pipe:
    """A `Pipe` carries pickled objects between parent and child. Large arrays travel beside the pickle, uncopied."""

    def __init__(self, end: socket.socket) -> None:
        self._end = end
        end.setblocking(False)
        end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 20)

    async def send(self, value: Any) -> None:
        loop = asyncio.get_running_loop()
        large: list[memoryview] = []

        def in_band(buffer: pickle.PickleBuffer) -> bool:
            if len(buffer.raw()) >= _SMALL:
                large.append(buffer.raw())
            return len(buffer.raw()) < _SMALL

        body = pickle.dumps(value, 5, buffer_callback=in_band)
        sizes = struct.pack(f"<{len(large)}Q", *map(len, large))
        await loop.sock_sendall(self._end, _SIZES.pack(len(body), len(large)) + sizes + body)
        for buffer in large:
            await loop.sock_sendall(self._end, buffer)

    async def receive(self) -> Any:
        size, count = _SIZES.unpack(await self._read(_SIZES.size))
        start = await self._read(8 * count + size)
        if not count:
            return pickle.loads(start)
        edges = [0, *accumulate(struct.unpack_from(f"<{count}Q", start))]
        large = await self._read(edges[-1])
        return pickle.loads(start[8 * count :], buffers=[large[first:end] for first, end in pairwise(edges)])

    async def _read(self, size: int) -> memoryview:
        loop, buffer, filled = asyncio.get_running_loop(), prefaulted(size).data, 0
        while filled < size:
            count = await loop.sock_recv_into(self._end, buffer[filled:])
            if not count:
                raise ConnectionResetError
            filled += count
        return buffer


def portable(value: object) -> bytes:
    """Pickle a value so that a scheme's class goes along, even from a script or a notebook."""
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise InputError(
            f"scheme: its class cannot be sent to another process ({error}); "
            'keep open files and locks out of it, or use mode="inline"'
        ) from None


class ChildDiedError(RunError):
    """The process ended without an answer."""


class Child:
    """A `Child` runs `await function(pipe)` in a new process. Leaving the `with` block ends it.

    The child's standard input is its lifeline. It ends when that closes, and says on it when it is `compiling`.
    """

    def __init__(self, role: str, function: Callable[[Pipe], Awaitable[None]], threads: int | None = None) -> None:
        self._role, entry = role, f"{function.__module__}:{function.__name__}"
        (self._end, other), (self._lifeline, others_line) = socket.socketpair(), socket.socketpair()
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        environment.setdefault("OPENBLAS_NUM_THREADS", "1")
        if threads:
            environment["CCEMU_THREADS"] = str(threads)
        with other, others_line:
            # In a session of its own, the child does not get the parent's Ctrl-C. What it prints goes to stderr.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import main; main()", entry, str(other.fileno())],
                stdin=others_line.fileno(),
                stdout=2,
                pass_fds=[other.fileno()],
                env=environment,
                start_new_session=True,
            )
        self._pipe, self.compiling = Pipe(self._end), Stopwatch(COMPILING.switch)
        self._listener = threading.Thread(target=self._hear_of_compiling, daemon=True)
        self._listener.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.wait()
        self._lifeline.shutdown(socket.SHUT_RDWR)
        self._listener.join()
        self._lifeline.close()
        self._end.close()

    def _hear_of_compiling(self) -> None:
        with contextlib.suppress(OSError):
            while news := self._lifeline.recv(1):
                self.compiling.switch(news == _COMPILES)
        if self.compiling.is_running:
            self.compiling.switch(False)

    async def send(self, value: Any) -> None:
        try:
            await self._pipe.send(value)
        except ConnectionError:
            await self.receive()  # This raises the child's own error, or says how it died.

    async def tell(self, value: Any) -> None:
        """Send to a child that may have ended already."""
        with contextlib.suppress(ConnectionError):
            await self._pipe.send(value)

    async def receive(self) -> Any:
        try:
            value = await self._pipe.receive()
        except ConnectionError:
            code = self._process.wait()
            how = (
                f"was killed by signal {-code} ({signal.strsignal(-code)})"
                if code < 0
                else f"exited with status {code}"
            )
            raise ChildDiedError(f"{self._role} process died: it {how}") from None
        if isinstance(value, _ChildFailure):
            raise value.error
        return value

    async def ask(self, value: Any) -> Any:
        await self.send(value)
        return await self.receive()


async def _serve(entry: str, pipe: Pipe) -> None:
    try:
        await resolve_name(entry)(pipe)
    except (InputError, RunError, OSError) as error:
        await pipe.send(_ChildFailure(error))
    except MemoryError:
        await pipe.send(_ChildFailure(RunError(OUT_OF_MEMORY)))
    os._exit(0)  # The parent has the answer, and tasks that failed for the same cause need not say so too.


def _end_with_parent() -> None:
    with contextlib.suppress(OSError):
        os.read(0, 1)  # This returns only when the parent's end closes.
    os._exit(1)


def _tell_of_compiling(compiles: bool) -> None:
    with contextlib.suppress(OSError):
        os.write(0, _COMPILES if compiles else _HAS_COMPILED)


def main() -> None:
    gc.set_threshold(200_000, 30, 30)  # The command sets the same thresholds.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    COMPILING.tell, log.disabled = _tell_of_compiling, True  # The parent does the talking.
    try:
        run_to_end(_serve(sys.argv[1], Pipe(socket.socket(fileno=int(sys.argv[2])))))
    except ConnectionError:
        os._exit(1)
