"""The threads that kernels share, and the buffers that each of them reuses."""

import ctypes
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from mmap import PAGESIZE
from typing import TypeVar

import numpy as np

from emulator.cgroups import cpu_quotas
from emulator.kernels.arrays import Array

Item = TypeVar("Item")
Result = TypeVar("Result")

# Under this many bytes, handing work to another thread costs more than it saves.
WORTH_A_THREAD = 1 << 22

_local = threading.local()


def cores() -> int:
    """Count the cores that this process may run on, or fewer under a container's quota."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(visible, _quota() or visible)


@cache
def _quota() -> int | None:
    return min(cpu_quotas(), default=None)


def thread_count() -> int:
    """The count is `CCEMU_THREADS` if that is set, and otherwise one for each core up to 8."""
    asked = os.environ.get("CCEMU_THREADS", "")
    return max(1, int(asked)) if asked.isdecimal() else min(cores(), 8)


@cache
def pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_count(), "ccemu", initializer=lambda: setattr(_local, "in_pool", True))


if hasattr(os, "register_at_fork"):  # A forked child inherits the pool but not its threads.
    os.register_at_fork(after_in_child=pool.cache_clear)


def parallel_map(function: Callable[[Item], Result], items: Sequence[Item], parallel: bool = True) -> list[Result]:
    """Apply `function` to every item, in parallel unless the caller is already one of the pool's threads."""
    if not (parallel and _has_threads_for(items)):
        return [function(item) for item in items]
    return list(pool().map(function, items))


def start_map(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Start what `parallel_map` does, so that the caller can do other work before it reads the results."""
    return pool().map(function, items) if _has_threads_for(items) else map(function, items)


@contextmanager
def started(job: Callable[[], Result], parallel: bool = True) -> Iterator[Callable[[], Result]]:
    """Yield a function that gives the job's result. A free thread starts on it now; else it is done only if asked."""
    future = pool().submit(job) if parallel and _has_threads_for(range(2)) else None
    yield future.result if future else job
    if future:
        future.cancel()


def _has_threads_for(items: Sequence[object]) -> bool:
    return len(items) > 1 and thread_count() > 1 and not getattr(_local, "in_pool", False)


def scratch(purpose: str, size: int) -> Array:
    """Return this thread's reusable buffer for a purpose. Touching fresh memory costs more than the XORs do."""
    buffer: Array | None = getattr(_local, purpose, None)
    if buffer is None or len(buffer) < size or len(buffer) > 4 * size + (1 << 26):
        buffer = np.empty(size, np.uint8)
        setattr(_local, purpose, buffer)
    return buffer[:size]


def prefaulted(size: int, meanwhile: Callable[[], object] = lambda: None) -> Array:
    """Return a new buffer whose pages the pool's threads have touched. Do not call it from one of those."""
    buffer = np.empty(size, np.uint8)
    if size >= WORTH_A_THREAD:
        touching = pool().map(lambda pages: pages.fill(0), np.array_split(buffer[::PAGESIZE], 4 * thread_count()))
        meanwhile()
        list(touching)
    return buffer


def address(buffer: Array) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(buffer))  # type: ignore[arg-type]  # the quickest way
    except (TypeError, ValueError):
        return int(buffer.ctypes.data)
