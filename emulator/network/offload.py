"""Hands the slow work of many coroutines to the thread pool, a batch at a time.

Waking the event loop for each user would make it fight the workers for the interpreter lock.
"""

import asyncio
from collections.abc import Callable
from typing import Any, TypeVar

from emulator.coding import threads

Result = TypeVar("Result")
_Job = tuple[Callable[[], Any], asyncio.Future[Any]]
_BATCHES_PER_THREAD, _LARGEST_BATCH = 16, 64


class Offload:
    def __init__(self) -> None:
        self._jobs: list[_Job] = []

    def submit(self, work: Callable[[], Result]) -> asyncio.Future[Result]:
        """Work that is submitted in one turn of the loop is batched together."""
        loop = asyncio.get_running_loop()
        if not self._jobs:
            loop.call_soon(self._dispatch, loop)
        self._jobs.append((work, loop.create_future()))
        return self._jobs[-1][1]

    def _dispatch(self, loop: asyncio.AbstractEventLoop) -> None:
        jobs, self._jobs = self._jobs, []
        size = min(_LARGEST_BATCH, 1 + len(jobs) // (_BATCHES_PER_THREAD * threads.thread_count()))
        for first in range(0, len(jobs), size):
            threads.pool().submit(_carry_out, jobs[first : first + size], loop)


def _carry_out(jobs: list[_Job], loop: asyncio.AbstractEventLoop) -> None:
    outcomes: list[tuple[asyncio.Future[Any], Callable[[Any], None], Any]] = []
    for work, future in jobs:
        if future.cancelled():
            continue
        try:
            outcomes.append((future, future.set_result, work()))
        except Exception as error:
            outcomes.append((future, future.set_exception, error))

    def settle() -> None:
        for future, setter, value in outcomes:
            if not future.cancelled():
                setter(value)

    loop.call_soon_threadsafe(settle)
