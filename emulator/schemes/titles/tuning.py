"""Choosing a setting: each is tried on those who were watching at some past moments, with the real planner."""

from collections.abc import Callable
from functools import cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from emulator.coding.segments import Segments
from emulator.kernels.arrays import Array
from emulator.schemes.titles.allocation import PLAIN, Allocation, Room, Setting
from emulator.schemes.titles.forecast import Outlook, Viewings
from emulator.schemes.titles.packets import Wants, packets_for
from emulator.video import Video

UNSEEN = -1
_WHOLE, _SPREADS = (0.0, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85), (1.5, 2.0, 3.0, 4.5, 7.0, 11.0, 17.0, 26.0, 40.0)
# The moments have about so many viewers in all. With coarser pieces a trial is quick, and errs against coding.
_VIEWERS, _FEWEST_MOMENTS, _MOST_MOMENTS, _TRIAL_PIECES = 1500, 3, 120, 128
# A plan that is kept while viewers come and go sends about this much more than a fresh one.
_STALENESS = 1.02
_BYTES_OF_A_TERM = 2.3
# The best of many settings looks better than it is, so it must save this much, beyond two standard errors.
_LEAST_SAVING = 0.04


class Moments(NamedTuple):
    """Each item is one of so many `viewings`, as it was at one of the moments.

    It was at the segment `indices` of a title, and had `played` so many.
    """

    how_many: int
    viewings: int
    moments: Array
    places: Array
    kinds: Array
    titles: Array
    indices: Array
    played: Array


def moments_in(past: Viewings, kinds: Array, titles: Array, first: int, video: Video) -> Moments:
    """Take moments during the viewings from `first` on. `titles` has the title that stands in for each viewing's."""
    starts, ends = past.times, past.times + past.watched
    weights = np.cumsum(past.watched[first:])
    if not len(weights) or not weights[-1]:
        return Moments(0, 0, *np.zeros((6, 0), np.int64))
    together = weights[-1] / (ends[first:].max() - starts[first])
    count = int(np.clip(_VIEWERS / together, _FEWEST_MOMENTS, _MOST_MOMENTS))
    # Every second of watching is as likely to be a moment, so busy hours count as much as their traffic does.
    seconds = (np.arange(count) + 0.5) / count * weights[-1]
    chosen = np.searchsorted(weights, seconds)
    times = ends[first + chosen] - (weights[chosen] - seconds)
    watching = [np.flatnonzero((starts <= at) & (at <= ends)) for at in times.tolist()]
    rows, moments = np.concatenate(watching), np.repeat(np.arange(count), list(map(len, watching)))
    played = ((times[moments] - starts[rows]) / video.segment).astype(np.int64)
    indices = played + np.round(past.skipped[rows] / video.segment).astype(np.int64)
    # A cache's number depends on who watches later, so the trial numbers them as they come.
    _, firsts, which = np.unique(past.caches[rows], return_index=True, return_inverse=True)
    places = np.argsort(np.argsort(firsts))[which]
    return Moments(count, len(np.unique(rows)), moments, places, kinds[rows], titles[rows], indices, played)


def best_setting(room: Room, outlook: Outlook, sample: Moments, video: Video) -> Setting:
    """Return a setting that codes only if it is clearly better than the best caches without coding."""
    if sample.how_many < _FEWEST_MOMENTS or not len(room.blocks.titles):
        return PLAIN
    trial = _Trial(room, outlook, sample, video)
    costs = cache(lambda setting: trial.costs(room.allocate(outlook, setting)))
    whole, spread = _descend(lambda whole, spread: costs(Setting(_WHOLE[whole], _SPREADS[spread])).sum())
    best = Setting(_WHOLE[whole], _SPREADS[spread])
    saved = (1 - _LEAST_SAVING) * costs(PLAIN) - costs(best)
    # Moments that share their viewers are not independent.
    independent = sample.how_many * sample.viewings / len(sample.titles)
    return best if saved.mean() > 2 * saved.std(ddof=1) / sqrt(independent) else PLAIN


def _descend(cost: Callable[[int, int], float]) -> tuple[int, int]:
    """Start from the best of a few points of the grid, and step to a better neighbour while there is one."""
    at = min([(2, 5), (2, 2), (5, 1)], key=lambda point: cost(*point))
    while True:
        near = [at, (at[0] - 1, at[1]), (at[0] + 1, at[1]), (at[0], at[1] - 1), (at[0], at[1] + 1)]
        inside = [point for point in near if 0 <= point[0] < len(_WHOLE) and 0 <= point[1] < len(_SPREADS)]
        if (best := min(inside, key=lambda point: cost(*point))) == at:
            return at
        at = best


class _Trial:
    def __init__(self, room: Room, outlook: Outlook, sample: Moments, video: Video) -> None:
        real, self._sample = room.segments, sample
        self._pieces, self._is_seen = real.pieces, (sample.titles != UNSEEN) & (real.counts[sample.titles] > 0)
        self._coarse = Segments(real.title_sizes, real.size, min(real.pieces, _TRIAL_PIECES), real.salts, real.seed)
        self._segments = real.firsts[sample.titles] + sample.indices % np.maximum(real.counts[sample.titles], 1)
        self._segments *= self._is_seen
        self._blocks = room.blocks.at(self._segments)
        # An uncoded segment costs a viewer only its part of a sending, since those who follow keep it.
        demand, sendings = outlook.demand[self._blocks], outlook.sendings[self._blocks]
        self._uncoded = np.divide(sendings, demand, out=np.ones(len(demand)), where=self._is_seen & (demand > 0))
        # A viewer's first segments are due too soon to wait for a coded round.
        self._is_in_time = video.startup + sample.played * video.segment >= 1.5 * video.segment
        self._term_cost = _BYTES_OF_A_TERM / real.width

    def costs(self, allocation: Allocation) -> Array:
        """Return the segments that each moment's viewers would take to get one each."""
        sample, coarse = self._sample, self._coarse
        is_held = self._is_seen & (self._segments < allocation.ends[:, self._blocks])
        levels = allocation.levels[:, self._blocks].astype(np.int64) * is_held
        own = levels[sample.kinds, np.arange(len(sample.kinds))]
        is_coded = (own > 0) & (own < self._pieces) & self._is_in_time
        costs = np.bincount(sample.moments, self._uncoded * (~is_coded & (own < self._pieces)), sample.how_many)
        wants = Wants(sample.places, sample.kinds, sample.titles, (levels * coarse.pieces * 2 // self._pieces + 1) // 2)
        for moment in np.unique(sample.moments[is_coded]).tolist():
            packets = packets_for(wants.only(np.flatnonzero(is_coded & (sample.moments == moment))), coarse)
            costs[moment] += (_STALENESS * len(packets) + self._term_cost * len(packets.terms)) / coarse.pieces
        return costs
