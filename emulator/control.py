"""How a caller follows a run, and ends it early."""

from collections.abc import Callable
from typing import NamedTuple

INTERRUPTED = "the run was interrupted"

Progress = Callable[[str, int, int], None]
# This stage is no work: its `done` is the time that a sweep or a comparison is expected to need still.
SECONDS_LEFT = "seconds left"


class Stop:
    """A `Stop` asks a run to end early and report what it has. Until it is `under_way`, there is nothing to report."""

    under_way = asked = False


def no_progress(stage: str, done: int, total: int) -> None: ...


class SweepOptions(NamedTuple):
    """Runs go to the Dask `scheduler` if there is one, and otherwise to so many local `jobs`."""

    jobs: int | None
    scheduler: str | None
    progress: Progress
    stop: Stop
