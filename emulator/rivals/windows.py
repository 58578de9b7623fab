"""The best use of the wait without coding: a miss opens a window for its file, and all misses in it share a stream."""

import numpy as np

from emulator.instants import is_in_window
from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper, kernel
from emulator.rivals.demand import GONE, HIT, Demand, Traffic

NO_WINDOW = np.nan


def in_windows(demand: Demand, lacking: Array, placement: int = 0) -> Traffic:
    """`lacking` is the bytes that each counted request needs. A stream is as long as the most that any of its needs."""
    own = demand.counted
    stream_of, due, sizes = _streams(
        demand.times[own], demand.gone[own], demand.files[own], lacking, len(demand.sizes), demand.max_wait
    )
    return Traffic(int(sizes.sum()), stream_of, due, sizes, lacking, placement)


@helper
def stays_for(gone: float, opened_at: float, max_wait: float) -> bool:
    """Say whether a user is still there when this window closes."""
    return not is_in_window(gone, opened_at, max_wait)


@helper
def opens_window(at: float, gone: float, opened_at: float, max_wait: float) -> bool:
    """Say whether a miss opens a window, given when its file's last one opened. A user who leaves first opens none."""
    return not is_in_window(at, opened_at, max_wait) and stays_for(gone, at, max_wait)


@kernel
def _streams(
    times: Array, gone: Array, files: Array, lacking: Array, library: int, max_wait: float
) -> tuple[Array, Array, Array]:
    stream_of, due, sizes = np.empty(len(times), np.int64), np.empty(len(times)), np.empty(len(times), np.int64)
    opened_at, latest, count = np.full(library, NO_WINDOW), np.empty(library, np.int64), 0
    for row in range(len(times)):
        at, file = times[row], files[row]
        if not lacking[row]:
            stream_of[row] = HIT
            continue
        if opens_window(at, gone[row], opened_at[file], max_wait):
            opened_at[file], latest[file], due[count], sizes[count] = at, count, at + max_wait, 0
            count += 1
        if is_in_window(at, opened_at[file], max_wait) and stays_for(gone[row], opened_at[file], max_wait):
            stream_of[row] = latest[file]
            sizes[latest[file]] = max(sizes[latest[file]], lacking[row])
        else:
            stream_of[row] = GONE
    return stream_of, due[:count], sizes[:count]
