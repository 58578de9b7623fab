"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from emulator.network.control import Progress

_SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_UPDATES = 3.0, 0.05


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """A total of 0 means that it is not known."""
    if not sys.stderr.isatty():
        yield _line_printer()
        return
    from rich import console, progress

    columns = (progress.TextColumn("{task.description}"), progress.BarColumn(), progress.TimeElapsedColumn())
    with progress.Progress(
        *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("starting", total=None)

        shown = ("", 0.0)

        def update(stage: str, done: int, total: int) -> None:
            nonlocal shown
            if stage == shown[0] and time.monotonic() < shown[1] + _SECONDS_BETWEEN_UPDATES:
                return
            shown = stage, time.monotonic()
            bar.update(
                task, description=_words(stage, done, total), completed=done, total=total + 1e-9 if total else None
            )

        yield update


def _words(stage: str, done: int, total: int) -> str:
    return f"{stage}: {done:,} of {total:,}" if total else stage


def _line_printer() -> Progress:
    printed_at = time.monotonic()

    def update(stage: str, done: int, total: int) -> None:
        nonlocal printed_at
        if time.monotonic() - printed_at > _SECONDS_BETWEEN_LINES:
            printed_at = time.monotonic()
            print(_words(stage, done, total), file=sys.stderr)

    return update
