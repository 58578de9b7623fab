"""Standard output that says so when it cannot be written."""

import contextlib
import errno
import io
import os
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
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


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
            path = f", {os.readlink('/proc/self/fd/1')}" * (error.errno != errno.EBADF)
        raise RunError(f"cannot write to standard output{path} ({error.strerror})") from None


@contextlib.contextmanager
def checked_output() -> Iterator[None]:
    output: Any = _Output(sys.stdout)
    with contextlib.redirect_stdout(output):
        try:
            yield
        finally:
            output.flush()
