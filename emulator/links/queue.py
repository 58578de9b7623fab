"""A link's queue: it sends one thing after another, each as soon as it has been offered and the link is free."""

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper, kernel


def start_and_end(free_at: float, offered_at: float, seconds: float) -> tuple[float, float]:
    start = max(free_at, offered_at)
    return start, start + seconds


_start_and_end = helper(start_and_end)


@kernel
def starts_and_ends(offered_at: Array, seconds: Array) -> tuple[Array, Array]:
    """Queue many things on an idle link, in the order given."""
    starts, ends, free_at = np.empty(len(seconds)), np.empty(len(seconds)), -np.inf
    for i in range(len(seconds)):
        starts[i], free_at = _start_and_end(free_at, offered_at[i], seconds[i])
        ends[i] = free_at
    return starts, ends
