"""A plan that serves round after round.

A cache has the same pattern in every segment of a title, so a plan stays good until someone starts or stops. Even then
it is only mended: the terms of those who have gone are left out, and a newcomer gets its pieces uncoded. It is made
anew once that has wasted as much as a new plan is worth.
"""

from typing import NamedTuple

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.rows import Plan, Rows
from emulator.coding.segments import Segments
from emulator.kernels.arrays import Array
from emulator.schemes.titles.packets import MOST_TOGETHER, Wants, lone_packets, packets_for

NOT_PLANNED = -1
# Planning takes about the square of the viewers times the pieces. So much of that is worth one segment on the link.
_WORK_FOR_A_SEGMENT = 400_000


class Packets(NamedTuple):
    """A term of `rows` is `member * pieces + piece`. `bounds` has where each packet starts, and the last one ends."""

    rows: Rows
    bounds: Array


class StandingPlan:
    def __init__(self, segments: Segments) -> None:
        self._segments, self._rows, self._levels = segments, Rows.none(), np.zeros((1, 0), np.int16)
        self._wasted = 0.0
        self._last: tuple[bytes, Packets] | None = None
        # This is what a coded viewer takes of the link, in segments for each of its own.
        self.cost = 1.0

    def serve(self, wants: Wants, planned_as: Array) -> tuple[Packets, Array]:
        """Return packets for these members, and each one's place in the plan, which it brings to the next round."""
        pieces, count = self._segments.pieces, len(planned_as)
        is_planned = planned_as != NOT_PLANNED
        is_planned[is_planned] = (wants.levels[:, is_planned] >= self._levels[:, planned_as[is_planned]]).all(axis=0)
        planned_as, newcomers = np.where(is_planned, planned_as, NOT_PLANNED), np.flatnonzero(~is_planned)
        own_levels = wants.levels[wants.kinds[newcomers], newcomers]
        gone = self._levels.shape[1] - (count - len(newcomers))
        self._wasted += gone * self.cost + np.maximum(1 - own_levels / pieces - self.cost, 0.1).sum()
        if self._wasted > count * min(count, MOST_TOGETHER) * pieces / _WORK_FOR_A_SEGMENT or len(newcomers) == count:
            self._rows, self._levels, self._wasted = packets_for(wants, self._segments), wants.levels, 0.0
            self._last, self.cost = None, len(self._rows) / pieces / count
            planned_as, newcomers, own_levels = np.arange(count), newcomers[:0], own_levels[:0]
        key = b"".join(each.tobytes() for each in (planned_as, wants.places, wants.titles, own_levels))
        if not self._last or self._last[0] != key:
            rows = Rows.join([self._mended(planned_as), lone_packets(wants, newcomers, self._segments)])
            grid = Grid(np.full(count, self._segments.size), pieces, self._segments.width)
            self._last = key, Packets(rows, grid.bounds(Plan(rows)))
        return self._last[1], planned_as

    def _mended(self, planned_as: Array) -> Rows:
        """Leave out the terms of those who have gone, and number the others' by their present order."""
        pieces, members = self._segments.pieces, np.flatnonzero(planned_as != NOT_PLANNED)
        shifts = np.full(self._levels.shape[1], -self._levels.shape[1] * pieces)
        shifts[planned_as[members]] = (members - planned_as[members]) * pieces
        terms = self._rows.terms + shifts[self._rows.terms // pieces]
        return Rows(self._rows.starts, terms).keep_terms(terms >= 0).without_empty()
