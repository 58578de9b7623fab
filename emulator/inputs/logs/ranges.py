"""Byte ranges. One client's ranges of one file, with no gap over a minute, are one request."""

from typing import NamedTuple

import numpy as np

from emulator.instants import end_of_instant
from emulator.kernels.arrays import Array

MOST_GAP = 60.0
_FEWEST_TO_JOIN = 1 << 16


class Viewings(NamedTuple):
    """A viewing is a run of ranges, with its start and end, its first row, its bytes, and its file's size if known."""

    clients: Array
    files: Array
    starts: Array
    ends: Array
    rows: Array
    sums: Array
    totals: Array


class RangeRequests:
    """Rows may come in any order, so a viewing is settled only at the log's end. Those so far are held joined."""

    def __init__(self) -> None:
        self.count = self._held = self._joined = 0
        self._parts: list[Viewings] = []

    def add(self, ranges: Viewings) -> None:
        self._parts.append(ranges)
        self.count, self._held = self.count + len(ranges.rows), self._held + len(ranges.rows)
        if self._held > 2 * self._joined + _FEWEST_TO_JOIN:
            self.joined()

    def joined(self) -> Viewings:
        each = Viewings(*map(np.concatenate, zip(*self._parts, strict=True)))
        order = np.lexsort((each.rows, each.starts, each.files, each.clients))
        each = Viewings(*(column[order] for column in each))
        is_new_pair = np.append(True, (np.diff(each.clients) != 0) | (np.diff(each.files) != 0))
        # Complex numbers order by their real part first, so each pair has a running maximum of its own.
        reach = np.maximum.accumulate(np.cumsum(is_new_pair) + 1j * each.ends).imag
        firsts = np.flatnonzero(is_new_pair | np.append(True, each.starts[1:] > end_of_instant(reach[:-1] + MOST_GAP)))
        found = Viewings(*(column[firsts] for column in each))._replace(
            ends=np.maximum.reduceat(each.ends, firsts),
            sums=np.add.reduceat(each.sums, firsts),
            totals=np.maximum.reduceat(each.totals, firsts),
        )
        self._parts, self._held, self._joined = [found], len(firsts), len(firsts)
        return found
