"""The time that goes into compiling kernels. It is announced once, and kept out of every estimate of the time left."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

log = logging.getLogger("emulator.compiling")


class Stopwatch:
    """A `Stopwatch` runs while any of those who have started it has not stopped it. It tells `tell` of each change.

    >>> watch = Stopwatch(clock=iter([1, 5]).__next__)
    >>> with watch.under_way(), watch.under_way():
    ...     watch.is_running
    True
    >>> watch.seconds
    4.0
    """

    def __init__(
        self, tell: Callable[[bool], object] = lambda _: None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.tell, self._clock, self._lock = tell, clock, threading.RLock()
        self._started, self._since, self._before = 0, 0.0, 0.0

    @property
    def is_running(self) -> bool:
        return self._started > 0

    @property
    def seconds(self) -> float:
        if not self._started:
            return self._before
        with self._lock:
            return self._before + (self._clock() - self._since if self._started else 0.0)

    def switch(self, on: bool) -> None:
        with self._lock:
            self._started += 1 if on else -1
            if self._started != on:
                return
            if on:
                self._since = self._clock()
            else:
                self._before += self._clock() - self._since
            self.tell(on)

    @contextmanager
    def under_way(self) -> Iterator[None]:
        self.switch(True)
        try:
            yield
        finally:
            self.switch(False)


@cache
def _announce() -> None:
    log.warning(
        "Compiling the loops that this job needs, on first use only. That can take half a minute; "
        "`ccemu compile` does it beforehand."
    )


# This runs while this process, or a child of it, compiles a kernel or waits for another process to do so.
COMPILING = Stopwatch(lambda _: _announce())


def working_time() -> float:
    """Read a clock that stands still while kernels are compiled."""
    return time.monotonic() - COMPILING.seconds
