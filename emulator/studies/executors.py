"""Spreading a sweep's runs over local processes or a Dask cluster."""

import asyncio
import logging
from collections import Counter, deque
from collections.abc import Callable, Sequence

from emulator.errors import InputError, RunError
from emulator.network.child import Child, ChildDiedError
from emulator.studies import worker
from emulator.studies.grid import Task
from emulator.studies.worker import Record
from emulator.version import __version__

log = logging.getLogger("emulator.sweep")

Finished = Callable[[Task, Record], None]
_TRIES = 2
_CONNECT_SECONDS = 10


async def run_locally(tasks: Sequence[Task], jobs: int, finished: Finished) -> None:
    """Each job is a process with one thread. A run whose process dies is tried once more."""
    waiting = deque(tasks)
    deaths: Counter[str] = Counter()

    async def work() -> None:
        while waiting:
            with Child("a worker", f"{worker.__name__}:take_orders", threads=1) as child:
                while waiting:
                    task = waiting.popleft()
                    try:
                        finished(task, await child.ask(worker.order_for(task)))
                    except ChildDiedError as error:
                        deaths[task.name] += 1
                        if deaths[task.name] < _TRIES:
                            waiting.append(task)
                        else:
                            finished(task, worker.unfinished("failed", str(error)))
                        break

    workers = [asyncio.create_task(work()) for _ in range(min(jobs, len(tasks)))]
    try:
        await asyncio.gather(*workers)
    finally:
        for each in workers:
            each.cancel()
        await asyncio.gather(*workers, return_exceptions=True)


def run_on_dask(tasks: Sequence[Task], scheduler: str, finished: Finished) -> None:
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
        futures = dict(
            zip(client.map(worker.on_dask, list(map(worker.order_for, tasks)), pure=False), tasks, strict=True)
        )
        for future in as_completed(list(futures), loop=client.loop):
            task = futures.pop(future)
            try:
                record = future.result()
            except KilledWorker:
                record = worker.unfinished("failed", "each worker that tried this run died")
            except Exception as error:
                raise RunError(
                    f"the cluster failed ({type(error).__name__}: {error}); run again to do the rest"
                ) from None
            finished(task, record)


def _check_versions(by_worker: dict[str, object]) -> None:
    for address, version in by_worker.items():
        if version != __version__:
            has = f"ccemu {version}" if isinstance(version, str) else "no ccemu"
            raise InputError(f"scheduler: the worker {address} has {has}; install ccemu {__version__} on every worker")
