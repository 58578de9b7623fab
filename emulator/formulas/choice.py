"""The corner, or pair of corners, that costs least within a budget of pieces."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.formulas.array_search import worthwhile
from emulator.formulas.corner import MOST_PIECES, Corner
from emulator.formulas.envelope import Share, between
from emulator.formulas.formula import Chooser
from emulator.formulas.schemes.uncoded import ends

Floats = NDArray[Any]

# Padding may take a cache this far over M.
MOST_EXCESS = 1.01
# Costs that differ by less are a tie, which goes to fewer pieces.
_TIE = 1e-12
_BANDS_AN_OCTAVE = 4
_PAIRS_AT_ONCE = 1 << 16


class Offers(NamedTuple):
    """`Offers` has each corner's cost for each byte of a file that it gets, and its cost whatever it gets."""

    corners: Sequence[Corner]
    per_byte: Floats
    fixed: Floats


class Option(NamedTuple):
    cost: float
    shares: list[Share]
    # This part of the cost does not grow with the file.
    fixed: float


def candidates(scheme: Chooser, files: int, users: int, memory: Fraction, budget: int, bounded: bool) -> list[Corner]:
    """List the corners to choose from. With `bounded`, they are those that never send more than uncoded caches."""
    budget = min(budget, MOST_PIECES)
    others = [
        corner
        for formula in scheme.also
        if files <= users or not formula.needs_many_users
        for corner in formula.small_corners(files, users)
        if corner.log_pieces < 7 and corner.pieces <= budget and (corner.bounded_by_plain or not bounded)
    ]
    return [*ends(files, users), *others, *worthwhile(files, users, float(memory / files), budget, bounded)]


def least_rate(scheme: Chooser, files: int, users: int, memory: Fraction, budget: int) -> list[Share]:
    """Choose the corners with the least rate, for F → ∞ and the worst demands."""
    corners = candidates(scheme, files, users, memory, budget, bounded=False)
    rates = np.array([corner.rough_point[1] for corner in corners])
    return options(Offers(corners, rates, np.zeros(len(corners))), memory, budget, None)[0].shares


def options(offers: Offers, memory: Fraction, budget: int, size: int | None) -> list[Option]:
    """Return the cheapest option for each band of piece counts, cheapest first. Files of `size` bytes are padded."""
    corners = offers.corners
    memories = np.array([float(corner.memory) for corner in corners])
    pieces = np.array([corner.pieces for corner in corners], np.float64)
    wanted, whole = float(memory), float(size or 1)
    cheapest: dict[int, tuple[float, int, int]] = {}

    def consider(low: Floats, high: Floats, fraction: Floats) -> None:
        """A corner that runs alone is its own `high`, with no fraction."""
        upper = whole * fraction
        lower = whole - upper
        if size:
            upper = np.floor(upper / pieces[high] + 1e-9) * pieces[high]
            lower = np.ceil((whole - upper) / pieces[low]) * pieces[low]
        paired = low != high
        total = pieces[low] + pieces[high] * paired
        cost = lower * offers.per_byte[low] + upper * offers.per_byte[high] + offers.fixed[low]
        cost = (cost + offers.fixed[high] * paired + _TIE) * (1 + _TIE * total)
        fits = (total <= budget) & (lower * memories[low] + upper * memories[high] <= MOST_EXCESS * wanted * whole)
        # A pair whose upper corner gets not one whole piece is the lower one alone.
        at = np.flatnonzero(fits & ((upper > 0) | ~paired))
        cost, band = cost.ravel()[at], (_BANDS_AN_OCTAVE * np.log2(total.ravel()[at])).astype(int)
        least = np.full(32 * _BANDS_AN_OCTAVE, np.inf)
        np.minimum.at(least, band, cost)
        for i in np.flatnonzero(cost == least[band]).tolist():
            found = (float(cost[i]), *(int(np.broadcast_to(side, total.shape).flat[at[i]]) for side in (low, high)))
            cheapest[band[i]] = min(cheapest.get(band[i], found), found)  # type: ignore[assignment]

    alone = np.flatnonzero(memories <= wanted)
    consider(alone, alone, np.zeros(len(alone)))
    # A corner at M itself may take the whole pieces of a file, and leave the rest to a smaller one.
    below, above = np.flatnonzero(memories < wanted), np.flatnonzero(memories >= wanted if size else memories > wanted)
    for lows in np.array_split(below, 1 + len(below) * len(above) // _PAIRS_AT_ONCE):
        low = lows[:, None]
        consider(low, above[None], (wanted - memories[low]) / (memories[above] - memories[low]))
    return [
        Option(cost, _shares(corners[low], corners[high], memory), float(offers.fixed[list({low, high})].sum()))
        for cost, low, high in sorted(cheapest.values())
    ]


def _shares(low: Corner, high: Corner, memory: Fraction) -> list[Share]:
    if low is high:
        return [Share(low, Fraction(1))]
    return between([low, high], memory) if high.memory > memory else [Share(low, Fraction(0)), Share(high, Fraction(1))]
