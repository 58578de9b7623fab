"""How long a sweep still has to go. Its points can differ a hundredfold in cost, so each is timed by itself."""

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import fmean

from emulator.studies.grid import Task

# A run's own pace says little before this share of it is done.
_TELLING = 0.02


class TimeLeft:
    def __init__(self, tasks: Sequence[Task]) -> None:
        self._unbegun = Counter(task.point for task in tasks)
        self._seconds: defaultdict[int, list[float]] = defaultdict(list)
        # This has, by name, each running task's point, the seconds that it has worked, and the share that is done.
        self._running: dict[str, tuple[int, float, float]] = {}
        self._began_at, self._finished = time.monotonic(), 0

    def advance(self, task: Task, share: float, seconds: float) -> None:
        if task.name not in self._running:
            self._unbegun[task.point] -= 1
        self._running[task.name] = task.point, seconds, share

    def finish(self, task: Task) -> None:
        self._finished += 1
        if task.name in self._running:
            self._seconds[task.point].append(self._running.pop(task.name)[1])
        else:
            self._unbegun[task.point] -= 1

    def seconds_left(self) -> float | None:
        """A point that has not begun is taken to cost the mean of the others. None while nothing is known."""
        now, cost = time.monotonic(), {point: fmean(own) for point, own in self._seconds.items()}
        running = list(self._running.values())
        cost = {point: spent / share for point, spent, share in running if share > _TELLING} | cost
        if not cost:  # A cluster says only when a run has ended.
            return (now - self._began_at) / self._finished * self._unbegun.total() if self._finished else None
        usual = fmean(cost.values())
        rests = [max(0.0, cost.get(point, usual) - spent) for point, spent, _ in running]
        unbegun = sum(cost.get(point, usual) * count for point, count in self._unbegun.items())
        return max([*rests, (sum(rests) + unbegun) / max(1, len(running))])
