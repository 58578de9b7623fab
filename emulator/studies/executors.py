"""Spreading a sweep's runs over local processes or a Dask cluster."""

import asyncio
import logging
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from emulator.errors import InputError, RunError
from emulator.network.child import Child, ChildDiedError
from emulator.studies import worker
from emulator.studies.grid import Task
from emulator.studies.worker import Record
from emulator.version import __version__

log = logging.getLogger("emulator.sweep")

_TRIES = 2
_CONNECT_SECONDS, _SECONDS_BETWEEN_LOOKS = 10, 0.1


class Watcher(NamedTuple):
    """`advanced` hears the share of a run that is done. `goes_on` is asked several times a second."""

    finished: Callable[[Task, Record], None]
    advanced: Callable[[Task, float], None] = lambda task, share: None
    goes_on: Callable[[], bool] = lambda: True


async def run_locally(tasks: Sequence[Task], jobs: int, watcher: Watcher) -> None:
    """Each job is a process with one thread. A run whose process dies is tried once more."""
    waiting = deque(tasks)
    deaths: Counter[str] = Counter()

    async def carry_out(child: Child, task: Task) -> Record:
        await child.send((worker.order_for(task), task.groundwork))
        news: Record | float = 0.0
        while isinstance(news, float):
            watcher.advanced(task, news)
            news = await child.receive()
        return news

    async def work() -> None:
        while waiting:
            with Child("a worker", f"{worker.__name__}:take_orders", threads=1) as child:
                while waiting:
                    task = waiting.popleft()
                    try:
                        watcher.finished(task, await carry_out(child, task))
                    except ChildDiedError as error:
                        deaths[task.name] += 1
                        if deaths[task.name] < _TRIES:
                            waiting.append(task)
                        else:
                            watcher.finished(task, worker.unfinished("failed", str(error)))
                        break

    workers = [asyncio.create_task(work()) for _ in range(min(jobs, len(tasks)))]
    working = set(workers)
    try:
        while working and watcher.goes_on():
            ended, working = await asyncio.wait(working, timeout=_SECONDS_BETWEEN_LOOKS, return_when="FIRST_EXCEPTION")
            for each in ended:
                each.result()
    finally:
        for each in workers:
            each.cancel()
        await asyncio.gather(*workers, return_exceptions=True)


def run_on_dask(tasks: Sequence[Task], scheduler: str, watcher: Watcher) -> None:
    """Dask itself runs again what a dead worker held."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("scheduler: Dask is not installed; install ccemu with its extra, ccemu[cluster]") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot reach {scheduler} ({error}); start one with dask scheduler") from None
    with client:
        if not client.nthreads():
            log.warning("The scheduler has no workers yet. Waiting for one.")
        _check_versions(client.run(lambda: __import__("emulator").__version__, on_error="return"))
        with warnings.catch_warnings(action="ignore"):  # of its size; scattering would need a worker to be there
            sent = {each: client.submit(bytes, each, pure=False) for each in {task.groundwork for task in tasks}}
        orders, groundworks = list(map(worker.order_for, tasks)), [sent[task.groundwork] for task in tasks]
        futures = dict(zip(client.map(worker.on_dask, orders, groundworks, pure=False), tasks, strict=True))
        ending = as_completed(list(futures), loop=client.loop)
        while futures and watcher.goes_on():
            if not ending.has_ready():
                time.sleep(_SECONDS_BETWEEN_LOOKS)
                continue
            future = next(ending)
            task = futures.pop(future)
            try:
                record = future.result()
            except KilledWorker:
                record = worker.unfinished("failed", "each worker that tried this run died")
            except Exception as error:
                raise RunError(
                    f"the cluster failed ({type(error).__name__}: {error}); run again to do the rest"
                ) from None
            watcher.finished(task, record)


def _check_versions(by_worker: dict[str, object]) -> None:
    for address, version in by_worker.items():
        if version != __version__:
            has = f"ccemu {version}" if isinstance(version, str) else "no ccemu"
            raise InputError(f"scheduler: the worker {address} has {has}; install ccemu {__version__} on every worker")
