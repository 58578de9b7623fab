"""Ctrl-C. The first asks a run that is under way for its report so far; any other ends the command at once."""

import os
import threading
from collections.abc import Callable

INTERRUPTED = 130
_SECONDS_TO_TIDY_UP = 2.0

# Each of these says whether it has taken the interruption upon itself.
takers: list[Callable[[], bool]] = []


def interrupt(*_: object) -> None:
    if any(taker() for taker in takers):
        return

    # Compiled code can swallow the exception. Our other processes end by themselves when this one does.
    timer = threading.Timer(_SECONDS_TO_TIDY_UP, os._exit, [INTERRUPTED])
    timer.daemon = True
    timer.start()
    raise KeyboardInterrupt
