"""Spreading a sweep's runs over a Dask cluster."""

import asyncio
import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from emulator.errors import InputError, RunError
from emulator.studies import worker
from emulator.studies.executors import SECONDS_BETWEEN_LOOKS, RunCallbacks
from emulator.studies.grid import Task
from emulator.version import __version__

log = logging.getLogger("emulator.sweep")

_CONNECT_SECONDS, _SECONDS_BETWEEN_ROLL_CALLS = 10, 1
# A scheduler on a machine that has gone away closes no connection. It is lost once it is silent for so long.
_SILENCE_SECONDS = 60
_KILLED = "each worker that tried this run died, as one does when it runs out of memory; see the workers' logs"


def run_on_dask(tasks: Sequence[Task], scheduler: str, callbacks: RunCallbacks) -> None:
    """Dask itself runs again what a dead worker held."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("scheduler: Dask is not installed; install ccemu with its extra, ccemu[cluster]") from None
    with _without_dasks_log():
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"scheduler: cannot reach {scheduler} ({error}); start one with dask scheduler") from None
        try:
            _follow(client, scheduler, tasks, callbacks)
        finally:
            with suppress(OSError, CancelledError):
                client.close(timeout=_CONNECT_SECONDS)


def _follow(client: Any, scheduler: str, tasks: Sequence[Task], callbacks: RunCallbacks) -> None:
    from distributed import KilledWorker, as_completed

    def version_there() -> str:
        from emulator import version

        return version.__version__

    sent, futures, ending = dict[bytes, Any](), dict[Any, Task](), as_completed([], loop=client.loop)

    def submit(more: Sequence[Task]) -> None:
        # Dask warns of the size, but scattering would need a worker to be there.
        with warnings.catch_warnings(action="ignore"):
            new = {task.groundwork for task in more}.difference(sent)
            sent.update({each: client.submit(bytes, each, pure=False) for each in new})
            orders, groundworks = list(map(worker.order_for, more)), [sent[task.groundwork] for task in more]
            own = client.map(worker.on_dask, orders, groundworks, pure=False)
        futures.update(zip(own, more, strict=True))
        ending.update(own)

    with _failures_in_one_line(client, scheduler):
        if not (has_workers := _has_workers(client)):
            log.warning("The scheduler has no workers yet. Waiting for one.")
        _check_versions(client.run(version_there, on_error="return"))
        submit(tasks)
    called_at = time.monotonic()
    while futures and callbacks.goes_on():
        if ending.has_ready():
            with _failures_in_one_line(client, scheduler):
                try:
                    record = _unless_silent(client, client.gather, future := next(ending), asynchronous=True)
                except KilledWorker:
                    record = worker.unfinished("failed", _KILLED)
            if more := callbacks.finished(futures.pop(future), record):
                with _failures_in_one_line(client, scheduler):
                    submit(more)
        elif time.monotonic() < called_at + _SECONDS_BETWEEN_ROLL_CALLS:
            time.sleep(SECONDS_BETWEEN_LOOKS)
        else:
            with _failures_in_one_line(client, scheduler):
                had_workers, has_workers, called_at = has_workers, _has_workers(client), time.monotonic()
            if had_workers != has_workers:
                log.warning("A worker has come." if has_workers else "The last worker is gone. Waiting for one.")


def _has_workers(client: Any) -> bool:
    return bool(_unless_silent(client, client.scheduler.ncores))


def _unless_silent(client: Any, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call Dask with a time limit, since its own blocking calls would wait for ever."""

    async def answer() -> Any:
        return await call(*arguments, **options)

    return asyncio.run_coroutine_threadsafe(answer(), client.loop.asyncio_loop).result(_SILENCE_SECONDS)


@contextmanager
def _failures_in_one_line(client: Any, scheduler: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        is_lost = client.status != "running" or isinstance(error, OSError | CancelledError)
        cause = f"the scheduler at {scheduler} is lost" if is_lost else f"the cluster failed ({error!r})"
        raise RunError(f"{cause}; with --out, the same command goes on from the runs that have ended") from None


@contextmanager
def _without_dasks_log() -> Iterator[None]:
    """Silence Dask's log, which has a traceback for each lost connection."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _check_versions(by_worker: dict[str, object]) -> None:
    for address, version in by_worker.items():
        if version != __version__:
            has = f"ccemu {version}" if isinstance(version, str) else "no ccemu"
            raise InputError(f"scheduler: the worker {address} has {has}; install ccemu {__version__} on every worker")
