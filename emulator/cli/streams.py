"""Standard streams that write all that they are given, or say that they cannot."""

import contextlib
import errno
import io
import os
import select
import sys
from collections.abc import Iterator
from typing import Any

from emulator.errors import RunError


def make_ready() -> None:
    """A closed descriptor is filled, or the next socket or file would take its number."""
    for number in range(3):
        try:
            os.fstat(number)
        except OSError:
            os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)
    sys.stderr = sys.stderr or open(os.devnull, "w")  # noqa: SIM115
    if sys.stdout is sys.__stdout__:
        sys.stdout = _writing_whole(sys.stdout)
    if sys.stderr is sys.__stderr__:
        sys.stderr = _writing_whole(sys.stderr)


class _WholeWrites(io.FileIO):
    """A pipe may take only part of a write. Python then drops the rest, if it runs unbuffered."""

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        while rest:
            if written := super().write(rest):
                rest = rest[written:]
            else:  # Whoever shares the pipe made it non-blocking, and it is full.
                select.select([], [self], [])
        return len(data)


def _writing_whole(stream: Any) -> Any:
    if stream is None:
        return None
    return io.TextIOWrapper(
        _WholeWrites(stream.fileno(), "w", closefd=False),
        stream.encoding,
        errors="backslashreplace",
        line_buffering=stream.line_buffering,
        write_through=stream.write_through,
    )


class _Output:
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream or io.StringIO(), name)

    def write(self, text: str) -> int:
        with _named_failure():
            if self._stream is None:
                raise OSError(errno.EBADF, "it is closed")
            return int(self._stream.write(text))

    def flush(self) -> None:
        with _named_failure():
            if self._stream is not None:
                self._stream.flush()


@contextlib.contextmanager
def _named_failure() -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        path = ""
        with contextlib.suppress(OSError):
            if error.errno != errno.EBADF:
                path = f", {os.readlink('/proc/self/fd/1')}"
        raise RunError(f"cannot write to standard output{path} ({error.strerror})") from None


@contextlib.contextmanager
def checked_output() -> Iterator[None]:
    output: Any = _Output(sys.stdout)
    with contextlib.redirect_stdout(output):
        try:
            yield
        finally:
            output.flush()
