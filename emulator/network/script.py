"""What a user does, and when."""

from collections.abc import Callable
from typing import NamedTuple

Progress = Callable[[str, int, int], None]


class Action(NamedTuple):
    """Ask for `file`, or leave if it is None."""

    at: float
    file: int | str | None


class Script(NamedTuple):
    """The user joins, and fills its cache, just before its first action."""

    user: int
    actions: list[Action]


def no_progress(stage: str, done: int, total: int) -> None:
    """For callers that show none."""
