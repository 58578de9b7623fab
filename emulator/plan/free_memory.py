"""The memory that this process can still take: the machine's, or less inside a container or a Dask worker."""

from contextvars import ContextVar

import psutil

from emulator.cgroups import memory_room

# On a Dask worker, this has the bytes at which its process is killed.
worker_limit: ContextVar[int | None] = ContextVar("worker_limit", default=None)


def free_memory() -> int:
    return min([int(psutil.virtual_memory().available), *memory_room()])


def memory_in_use() -> int:
    return int(psutil.Process().memory_info().rss)
