"""What counts as the same time. The clock, the policies, the shadows and the rivals all go by this.

A request that arrives exactly when a wait is up is still served with it. But sums of floats round, so "exactly" has to
allow for the last few bits.
"""

from typing import Any

_HAIR = 2.0**-50


def end_of_instant(at: Any) -> Any:
    """Return the latest time that still counts as the instant `at`. It takes an array too.

    >>> 0.7 + 0.1 < 0.8 <= end_of_instant(0.7 + 0.1)
    True
    """
    return at + abs(at) * _HAIR


def is_in_window(at: float, opened_at: float, max_wait: float) -> bool:
    """Say whether a request that arrives `at` is served with the one that opened a window of `max_wait`."""
    return bool(at <= end_of_instant(opened_at + max_wait))
