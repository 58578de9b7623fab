"""The first waiting request opens a window of `max_wait`, and all who wait at its end are served together.

With a wait of 1 s, requests at 0, 0.4, 1 and 1.2 s make a batch of three at 1 s, and one of one at 2.2 s. The window
stays open if its first request leaves.
"""

import numpy as np

from emulator.kernels.jit import kernel
from emulator.request_table import RequestTable
from emulator.scheduling import output
from emulator.scheduling.output import DONE, PAUSED, Written, blank_buffer, is_full, written
from emulator.scheduling.policy import HoldRule, Policy
from emulator.scheduling.queue import HELD, RequestQueue, all_of, length, next_instant, take_events, wait_has_ended
from emulator.schemes.base import BuiltScheme

# A stretch ends once its batches want this many pieces, or have this many requests.
_MOST_PIECES, _MOST_REQUESTS = 1 << 21, 1 << 13


class Batch(Policy):
    def __init__(self, scheme: BuiltScheme, requests: RequestTable, rule: HoldRule) -> None:
        super().__init__(scheme, requests, rule)
        self._at_a_time = min(_MOST_REQUESTS, _MOST_PIECES // sum(grid.pieces for grid in scheme.grids))

    def _advance(self) -> Written:
        return _advance(self._waiting, self._layers, self._at_a_time)


@kernel
def _advance(waiting: RequestQueue, layers: int, most_requests: int) -> Written:
    buffer, time = blank_buffer(), waiting.time[0]
    while most_requests >= 0 and not is_full(buffer):
        take_events(waiting)
        output.answer_hits(buffer, waiting, layers)
        if length(waiting, HELD) and wait_has_ended(waiting, time["opened_at"]):
            batch = all_of(waiting, HELD)
            output.put_bare_round(buffer, waiting, output.BATCH, batch, output.no_versions(), layers)
            most_requests -= len(batch)
        if not next_instant(waiting, time["opened_at"] if length(waiting, HELD) else np.inf):
            return written(buffer, DONE)
    return written(buffer, PAUSED)
