"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from emulator.compiling import COMPILING, working_time
from emulator.control import SECONDS_LEFT, Progress

_SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_UPDATES = 3.0, 0.05
# A stage's own pace says little before this.
_SECONDS_TO_JUDGE = 1.0


class ProgressLine:
    """A `ProgressLine` says where the work stands, and the time left: as the work has told it, or at its pace.

    >>> seconds = iter([0, 10]).__next__
    >>> status = ProgressLine(seconds)
    >>> status.update("counting", 0, 5000)
    >>> status.update("counting", 1000, 5000)
    >>> str(status)
    'counting: 1,000 of 5,000, about 40 s left'
    """

    def __init__(self, clock: Callable[[], float] = working_time) -> None:
        self._clock, self._began = clock, (0.0, 0)
        self.stage, self.done, self.total = "starting", 0, 0
        self._told: float | None = None
        self._at_its_pace: float | None = None

    def update(self, stage: str, done: int, total: int) -> None:
        """A total of 0 means that it is not known."""
        if stage == SECONDS_LEFT:
            self._told = done
            return
        now = self._clock()
        if stage != self.stage:
            self._began, self._told = (now, done), None
        self.stage, self.done, self.total = stage, done, total
        spent, gained = now - self._began[0], done - self._began[1]
        self._at_its_pace = spent / gained * (total - done) if gained > 0 and spent >= _SECONDS_TO_JUDGE else None

    def __str__(self) -> str:
        where = f"{self.stage}: {self.done:,} of {self.total:,}" if self.total else self.stage
        if COMPILING.is_running:
            return f"{where}, compiling"
        left = self._at_its_pace if self._told is None else self._told
        return where if left is None or self.done >= self.total else f"{where}, about {_roughly(left)} left"


def _roughly(seconds: float) -> str:
    if seconds < 90:
        return f"{max(1, round(seconds))} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"


@contextmanager
def showing_progress() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield _throttled(lambda status: print(status, file=sys.stderr), _SECONDS_BETWEEN_LINES, at_each_stage=False)
        return
    from rich import console, progress

    # The bar's own thread reads the status, so it shows compiling even while that holds this thread up.
    words = progress.TextColumn("{task.fields[status]!s}", markup=False)
    columns = (words, progress.BarColumn(), progress.TimeElapsedColumn())
    with progress.Progress(
        *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=None, status=ProgressLine())

        def show(status: ProgressLine) -> None:
            total = status.total + 1e-9 if status.total else None
            bar.update(task, status=status, completed=status.done, total=total)

        yield _throttled(show, _SECONDS_BETWEEN_UPDATES, at_each_stage=True)


def _throttled(show: Callable[[ProgressLine], None], seconds: float, at_each_stage: bool) -> Progress:
    status, shown_at = ProgressLine(), time.monotonic()

    def update(stage: str, done: int, total: int) -> None:
        nonlocal shown_at
        earlier = status.stage
        status.update(stage, done, total)
        if time.monotonic() > shown_at + seconds or (at_each_stage and status.stage != earlier):
            shown_at = time.monotonic()
            show(status)

    return update
