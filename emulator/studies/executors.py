"""Spreading a sweep's runs over local processes."""

import asyncio
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from emulator.links.child import Child, ChildDiedError
from emulator.studies import worker
from emulator.studies.grid import Task
from emulator.studies.worker import Record

_TRIES = 2
SECONDS_BETWEEN_LOOKS = 0.1


class RunCallbacks(NamedTuple):
    """`advanced` is told the share of a run that is done, and the seconds that it has worked, apart from compiling.

    `goes_on` is asked several times a second.
    """

    finished: Callable[[Task, Record], None]
    advanced: Callable[[Task, float, float], None] = lambda task, share, seconds: None
    goes_on: Callable[[], bool] = lambda: True


async def run_locally(tasks: Sequence[Task], jobs: int, callbacks: RunCallbacks) -> None:
    """Each job is a process with one thread. A run whose process dies is tried once more."""
    waiting = deque(tasks)
    deaths: Counter[str] = Counter()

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

    async def work() -> None:
        while waiting:
            with Child("a worker", worker.take_orders, threads=1) as child:
                while waiting:
                    task = waiting.popleft()
                    try:
                        callbacks.finished(task, await carry_out(child, task))
                    except ChildDiedError as error:
                        deaths[task.name] += 1
                        if deaths[task.name] < _TRIES:
                            waiting.append(task)
                        else:
                            callbacks.finished(task, worker.unfinished("failed", str(error)))
                        break

    workers = [asyncio.create_task(work()) for _ in range(min(jobs, len(tasks)))]
    working = set(workers)
    try:
        while working and callbacks.goes_on():
            ended, working = await asyncio.wait(working, timeout=SECONDS_BETWEEN_LOOKS, return_when="FIRST_EXCEPTION")
            for each in ended:
                each.result()
    finally:
        for each in workers:
            each.cancel()
        await asyncio.gather(*workers, return_exceptions=True)
