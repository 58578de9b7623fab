"""What a user does, and when."""

from collections.abc import Callable
from typing import NamedTuple

INTERRUPTED = "the run was interrupted"

Progress = Callable[[str, int, int], None]


class Action(NamedTuple):
    """Ask for `file`, or leave if it is None."""

    at: float
    file: int | str | None


class Script(NamedTuple):
    """The user joins, and fills its cache if no other has, just before its first action."""

    user: int
    actions: list[Action]
    cache: int


class Stop:
    """Asks a run to end early, and report what it has. Until it is `under_way`, there is nothing to report."""

    under_way = asked = False


def no_progress(stage: str, done: int, total: int) -> None:
    """For callers that show none."""
