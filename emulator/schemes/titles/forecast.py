"""From past viewings to how often each block will be watched, and how often it would have to be sent."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array
from emulator.schemes.titles.blocks import Blocks
from emulator.video import Video

# The windows of the latest viewings are so long, and each next one is four times longer.
_SHORTEST_WINDOW, _LONGEST_WINDOW = 16, 1 << 18
# A count this far from what a longer window predicts, in Poisson deviance, is a change. That is four standard errors.
_SIGNIFICANT = 16.0
_ALMOST_NONE = 1e-6
# Each half-life is tried in so many forecasts, on at most so many of the latest viewings.
_FORECASTS, _MOST_FORETOLD, _HALF_LIVES_IN_THE_PAST, _LEAST_SAVING = 24, 4000, (2, 4, 8, 24, 72), 0.01


class Viewings(NamedTuple):
    """`Viewings` are in the order of their starts.

    Each has `skipped` so many seconds of its title, and `watched` so many by now. Some `gave_up` there.
    """

    times: Array
    caches: Array
    titles: Array
    watched: Array
    skipped: Array
    gave_up: Array


class Retention(NamedTuple):
    """This `share` of the viewings is there in each stretch of a title. On average they have `skipped` so long."""

    share: Array
    skipped: Array


class Outlook(NamedTuple):
    """These are rates a second: of each title's viewings, of each block's, and of its sendings if no cache held it."""

    titles: Array
    demand: Array
    sendings: Array


def steady_shares(titles: Array, library: int, half_life: float | None = None) -> Array:
    """Return each title's share of these viewings. A viewing's weight may halve with every so many later ones."""
    weights = np.exp2(np.maximum(np.arange(-len(titles), 0) / half_life, -30)) if half_life else None
    counts = np.bincount(titles, weights, library)
    return np.asarray(counts / max(1, counts.sum()))


def best_half_life(titles: Array, sizes: Array, budget: float) -> float | None:
    """Return the half-life whose favourites would have missed least of late, if that is clearly less than with none."""
    first = max(len(titles) // 2, len(titles) - _MOST_FORETOLD)
    edges = np.linspace(first, len(titles), _FORECASTS + 1).astype(int).tolist()

    def misses(half_life: float | None) -> Array:
        counts = []
        for start, end in pairwise(edges):
            shares = recent_shares(titles[:start], steady_shares(titles[:start], len(sizes), half_life))
            order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
            counts.append((~np.isin(titles[start:end], order[np.cumsum(sizes[order]) <= budget])).sum())
        return np.array(counts)

    if len(titles) - first < _FORECASTS * _SHORTEST_WINDOW:
        return None
    tried = {len(titles) / part: misses(len(titles) / part) for part in _HALF_LIVES_IN_THE_PAST}
    best = min(tried, key=lambda half_life: tried[half_life].sum())
    saved = (1 - _LEAST_SAVING) * misses(None) - tried[best]
    return best if saved.mean() > 2 * saved.std(ddof=1) / np.sqrt(_FORECASTS) else None


def recent_shares(titles: Array, steady: Array) -> Array:
    """Return each title's share in the longest window that none of the shorter ones contradicts (Lepski's rule).

    So a premiere is noticed after three viewings, while steady titles keep their whole past. `steady` is that past.
    """
    windows, size = [], _SHORTEST_WINDOW
    while size < min(len(titles), _LONGEST_WINDOW):
        windows.append((size, np.bincount(titles[-size:], minlength=len(steady))))
        size *= 4
    shares, agrees = steady.copy(), np.ones(len(steady), np.bool_)
    for position, longer in enumerate([*(counts / size for size, counts in windows), steady]):
        for size, counts in windows[:position]:
            agrees &= _deviance(counts, longer * size) < _SIGNIFICANT
        shares[agrees] = longer[agrees]
    return np.asarray(shares + _ALMOST_NONE * steady)


def _deviance(counts: Array, expected: Array) -> Array:
    return np.asarray(2 * (counts * np.log(np.maximum(counts, 1) / (expected + 1e-12)) - counts + expected))


def retention(past: Viewings, edges: Array, video: Video) -> Retention:
    """Go by Kaplan and Meier's estimate, in which a viewer who starts within a title counts only from there."""
    starts, count = edges * video.segment, len(edges) - 1
    joined = np.minimum(np.searchsorted(starts, past.skipped, "right") - 1, count - 1)
    reached = np.clip(np.searchsorted(starts, past.skipped + past.watched) - 1, joined, count - 1)
    joining, ending, quitting = (np.bincount(own, minlength=count) for own in (joined, reached, reached[past.gave_up]))
    at_risk = np.cumsum((ending - joining)[::-1])[::-1] + joining - (ending - quitting) / 2
    staying = 1 - quitting / np.maximum(at_risk, 1)
    # Each column has a stretch's share of the viewings, and the seconds that this share has skipped.
    there = np.stack([joining, np.bincount(joined, past.skipped, count)]) / max(1, len(joined))
    there[0, 0] += not len(joined)
    for stretch in range(1, count):
        there[:, stretch] += there[:, stretch - 1] * staying[stretch - 1]
    share = np.maximum(there[0] * (1 + staying) / 2, _ALMOST_NONE)
    return Retention(share, there[1] / np.maximum(there[0], _ALMOST_NONE))


def outlook_for(shares: Array, times: Array, there: Retention, blocks: Blocks, video: Video) -> Outlook:
    """With merging, a sending serves all who have started since the viewer that it is for.

    So a segment that is due d seconds after the start, and is wanted at rate r, is sent at rate r / (1 + r · d).
    """
    span = max(video.segment, float(times[-1] - times[0]) if len(times) else 0.0)
    titles = shares * max(1, len(times)) / span
    demand = titles[blocks.titles] * there.share[blocks.stretches]
    middles = video.segment * (blocks.edges[:-1] + blocks.edges[1:]) / 2
    due_after = video.startup + np.maximum(middles - there.skipped, 0)
    return Outlook(titles, demand, demand / (1 + demand * np.minimum(due_after, span)[blocks.stretches]))
