"""How often a file would be sent, were it in no cache. A burst of requests costs one sending, and not one each.

With a wait of 1 s, requests for one file at 0, 0.4, 1 and 1.2 s make two sendings, so each cached byte saves two.
"""

import numpy as np

from emulator.instants import is_in_window
from emulator.kernels.arrays import Array
from emulator.kernels.jit import kernel


@kernel
def window_openers(times: Array, files: Array, max_wait: float) -> Array:
    """Return, for each request, the row of the request whose sending it shares. A file's rows must be in time order."""
    openers, library = np.empty(len(files), np.int64), 0
    for file in files:
        library = max(library, file + 1)
    latest = np.full(library, -1)
    for row, file in enumerate(files):
        if latest[file] < 0 or not is_in_window(times[row], times[latest[file]], max_wait):
            latest[file] = row
        openers[row] = latest[file]
    return openers


def opens_a_sending(times: Array, files: Array, max_wait: float) -> Array:
    return np.asarray(window_openers(times, files, max_wait) == np.arange(len(files)))
