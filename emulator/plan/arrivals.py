"""What reaches a simulated server, and when. No scheme has a say in that, so it is known before the run."""

from typing import NamedTuple

import numpy as np

from emulator.instants import end_of_instant
from emulator.kernels.arrays import Array
from emulator.scheduling.queue import ASK, EVENT, WITHDRAW


class Arrivals(NamedTuple):
    """`Arrivals` has, by serial, each request's row in the workload, and when its user asks and then leaves.

    `events` are the server's: each request, and its withdrawal, a delay later.
    """

    rows: Array
    asked_at: Array
    left_at: Array | None
    events: Array


def arrivals_of(times: Array, users: Array, leaves: Array | None, delay: float) -> Arrivals:
    """Order the events as the simulation's clock does: by instant, then by user, and a user asks before it leaves."""
    count = len(times)
    if leaves is not None:
        times, users = np.append(times, leaves), np.tile(users, 2)
    instants = _latest_of_instant(times)
    order = np.lexsort((times, users, instants)) if _needs_sorting(instants, users) else np.arange(len(times))
    rows = order[order < count]
    serials = np.empty(count, np.int32)
    serials[rows] = np.arange(count)
    events = np.empty(len(order), EVENT)
    events["at"], events["of"] = instants[order] + delay, serials[order % max(count, 1)]
    events["what"] = np.where(order < count, ASK, WITHDRAW)
    return Arrivals(rows, instants[rows], None if leaves is None else instants[count + rows], events)


def _latest_of_instant(times: Array) -> Array:
    order = np.argsort(times, kind="stable")
    rising, latest = times[order], np.empty_like(times)
    ends = np.flatnonzero(np.append(rising[1:] > end_of_instant(rising[:-1]), True))
    latest[order] = np.repeat(rising[ends], np.diff(ends, prepend=-1))
    return latest


def _needs_sorting(instants: Array, users: Array) -> bool:
    gaps = np.diff(instants)
    return bool(((gaps < 0) | ((gaps == 0) & (np.diff(users) < 0))).any())
