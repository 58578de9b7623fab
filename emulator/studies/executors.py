"""Spreading a sweep's runs over local processes."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from emulator.links.child import Child, ChildDiedError
from emulator.studies import worker
from emulator.studies.grid import Task
from emulator.studies.worker import Record

_TRIES, _MOST_JOBS = 2, 4096
SECONDS_BETWEEN_LOOKS = 0.1


class RunCallbacks(NamedTuple):
    """`advanced` is told the share of a run that is done, and the seconds that it has worked, apart from compiling.

    `finished` may return further tasks. `goes_on` is asked several times a second.
    """

    finished: Callable[[Task, Record], Sequence[Task] | None]
    advanced: Callable[[Task, float, float], None] = lambda task, share, seconds: None
    goes_on: Callable[[], bool] = lambda: True


async def run_locally(tasks: Sequence[Task], jobs: int, callbacks: RunCallbacks) -> None:
    """Each job is a process with one thread. A run whose process dies is tried once more."""
    waiting, deaths = asyncio.Queue[Task](), Counter[str]()

    def add(more: Sequence[Task] | None) -> None:
        for task in more or ():
            waiting.put_nowait(task)

    async def carry_out(child: Child, task: Task) -> Record:
        await child.send((worker.order_for(task), task.groundwork))
        news: Record | float = 0.0
        began_at = time.monotonic() - child.compiling.seconds
        while True:
            share = news if isinstance(news, float) else 1.0
            callbacks.advanced(task, share, time.monotonic() - child.compiling.seconds - began_at)
            if not isinstance(news, float):
                return news
            news = await child.receive()

    async def work_until_it_dies(task: Task) -> None:
        with Child("a worker", worker.take_orders, threads=1) as child:
            try:
                while True:
                    add(callbacks.finished(task, await carry_out(child, task)))
                    waiting.task_done()
                    task = await waiting.get()
            except ChildDiedError as error:
                deaths[task.name] += 1
                failure = worker.unfinished("failed", str(error))
                add([task] if deaths[task.name] < _TRIES else callbacks.finished(task, failure))
                waiting.task_done()

    async def work() -> None:
        while True:
            await work_until_it_dies(await waiting.get())

    add(tasks)
    all_done = asyncio.create_task(waiting.join())
    workers = [all_done, *(asyncio.create_task(work()) for _ in range(min(jobs, _MOST_JOBS)))]
    try:
        while not all_done.done() and callbacks.goes_on():
            for each in (await asyncio.wait(workers, timeout=SECONDS_BETWEEN_LOOKS, return_when="FIRST_COMPLETED"))[0]:
                each.result()
    finally:
        for each in workers:
            each.cancel()
        await asyncio.gather(*workers, return_exceptions=True)
