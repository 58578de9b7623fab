"""Request counts in which a request's weight halves every half-life.

All counts decay alike, so their order changes only when a request comes. A score is the count's logarithm as it would
be at time 0, and so never has to be brought up to date.
"""

import numpy as np

from emulator.kernels.jit import helper

NO_REQUESTS = -np.inf


@helper
def with_request(score: float, half_lives: float) -> float:
    """Return the score after one more request, which comes so many half-lives after time 0."""
    return float(max(score, half_lives) + np.log2(1 + np.exp2(-abs(half_lives - score))))
