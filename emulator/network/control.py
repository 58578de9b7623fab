"""How a caller follows a run, and ends it early."""

from collections.abc import Callable

INTERRUPTED = "the run was interrupted"

Progress = Callable[[str, int, int], None]
# No stage of its own: it gives, as `done`, the time that a sweep or a comparison is expected to need still.
SECONDS_LEFT = "seconds left"


class Stop:
    """Asks a run to end early, and report what it has. Until it is `under_way`, there is nothing to report."""

    under_way = asked = False


def no_progress(stage: str, done: int, total: int) -> None:
    """For callers that show none."""
