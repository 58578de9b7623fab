"""Deadlines without coding: a miss opens a window for its file, and all misses within it share one sending.

With a wait of 1 s, requests for A at 0, B at 0.4 and A at 1 s get A once at 1 s, and B at 1.4 s. A window whose
first request leaves runs from its next one.
"""

from typing import NamedTuple

import numpy as np

from emulator.instants import is_in_window
from emulator.kernels.arrays import Array
from emulator.kernels.jit import inner, kernel
from emulator.kernels.ordered import grouped, unique_in_order
from emulator.request_table import RequestTable
from emulator.scheduling import output, queue
from emulator.scheduling.output import PAUSED, RoundBuffer, Written, blank_buffer, is_full, written
from emulator.scheduling.policy import HoldRule, Policy
from emulator.scheduling.queue import RequestQueue
from emulator.schemes.prefixes import Prefixes


class _Layout(NamedTuple):
    held: Array  # [kind, file] has the bytes that a cache holds.
    sizes: Array  # [layer, file]
    ends: Array  # [layer, file] is where the layer ends in the file.


class Windows(Policy):
    def __init__(self, scheme: Prefixes, requests: RequestTable, rule: HoldRule) -> None:
        super().__init__(scheme, requests, rule)
        self._layout = _Layout(*map(np.ascontiguousarray, (scheme.held, scheme.layers, scheme.ends)))

    def _advance(self) -> Written:
        return _advance(self._waiting, self._layout)


@kernel
def _advance(waiting: RequestQueue, layout: _Layout) -> Written:
    buffer = blank_buffer()
    while not is_full(buffer):
        queue.take_events(waiting)
        output.answer_hits(buffer, waiting, len(layout.sizes))
        # This goes round again only on a server that was held up, and has two windows of one file to close.
        while queue.overdue(waiting):
            files = unique_in_order(
                queue.files_of(waiting, queue.first_of(waiting, queue.HELD, queue.overdue(waiting)))
            )
            _send(buffer, waiting, layout, _in_first_windows(waiting, queue.wanting(waiting, files)))
        if not queue.next_instant(waiting, queue.oldest_at(waiting)):
            return written(buffer, output.DONE)
    return written(buffer, PAUSED)


@inner
def _in_first_windows(waiting: RequestQueue, serials: Array) -> Array:
    """Keep the requests in each file's first window. They must come file by file, the oldest first."""
    file, opened_at, count = -1, 0.0, 0
    for serial in serials:
        row = waiting.rows[serial]
        if row["file"] != file:
            file, opened_at = row["file"], row["at"]
        if is_in_window(row["at"], opened_at, waiting.time[0]["max_wait"]):
            serials[count], count = serial, count + 1
    return serials[:count]


@inner
def _send(buffer: RoundBuffer, waiting: RequestQueue, layout: _Layout, serials: Array) -> None:
    """Send those layers of each file that the smallest of the asking caches lacks."""
    files, group_of = grouped(queue.files_of(waiting, serials))
    least, lacked = np.full(len(files), np.iinfo(np.int64).max), np.empty(len(files), np.int64)
    for i, group in enumerate(group_of):
        least[group] = min(least[group], layout.held[queue.kind_of(waiting, serials[i]), files[group]])
    output.open_round(buffer, waiting, output.PLAIN, serials, output.ones(len(serials)), output.no_versions())
    output.put_no_orders(buffer)
    for layer in range(len(layout.sizes)):
        count = 0
        for group, file in enumerate(files):
            if layout.ends[layer, file] > least[group] and layout.sizes[layer, file]:
                lacked[count], count = file, count + 1
        output.put_xors(buffer, output.ones(count), lacked[:count])
