"""Which built-in arrays are worth a look for K users. Only formulas are searched; no array is built."""

from collections.abc import Iterator
from functools import lru_cache
from math import comb, gcd

import numpy as np

from emulator.formulas.schemes.arrays import FAMILIES, ArrayCorner, Recipe, fitted, mixes_evenly

# An array for many more users than there are wastes most of its columns.
_MOST_COLUMNS_PER_USER = 4
# Above this q or m, only some parameters are tried.
_EVERY_SIZE_UP_TO, _SIZE_STEP = 101, 1.04
_PIECE_STEP = 1.1


@lru_cache(maxsize=16)
def worthwhile(files: int, users: int, share: float, budget: int, bounded: bool) -> list[ArrayCorner]:
    """Return the arrays within `budget` pieces that no other beats in memory, rate and pieces together.

    With `bounded`, it returns only those that never send more than uncoded caches.
    """
    recipes, points = [], []
    for family, parameters in _parameters(users, share, budget):
        base = FAMILIES[family][0](*parameters)
        if base.pieces > budget or not 0 < base.stars < base.pieces:
            continue
        can_stretch = base.users < users and base.pieces < base.pieces * base.users // gcd(base.users, users) <= budget
        for stretched in (False, True)[: 1 + can_stretch]:
            recipe = Recipe(family, parameters, base.users, stretched)
            if not bounded or mixes_evenly(recipe, base):
                _, pieces, stars, symbols = fitted(recipe, base, users)
                recipes.append(recipe)
                points.append((stars / pieces, symbols / pieces, pieces))
    return [ArrayCorner(files, users, recipes[i]) for i in _unbeaten(points)]


def _parameters(users: int, share: float, budget: int) -> Iterator[tuple[str, tuple[int, ...]]]:
    sizes = _sizes(users, share, min(users, budget))
    for q in sizes:
        m = 1
        while q**m <= budget and (m == 1 or q * m < users):
            yield from (("parity", (q, z, m)) for z in _stars_of_q(q, share))
            m += 1
        for m in range(3, budget.bit_length() + 2):
            if q ** (m - 1) > budget:
                break
            yield from (("words", (q, t, m)) for t in range(2, min(m, 5)))
    # Swapping either set for its complement gives the same array, so both stay within half the points.
    for m in sizes:
        for b in range(1, m // 2 + 1):
            if comb(m, b) > budget:
                break
            for a in range(1, m // 2 + 1):
                if comb(m, a) > _MOST_COLUMNS_PER_USER * users:
                    break
                yield from (("subsets", (m, a, b, c)) for c in range(min(a, b) + 1))


def _sizes(users: int, share: float, most: int) -> list[int]:
    """Return the values of q or m to try.

    Large ones differ little from their neighbours, so a ladder of them does. To it come those whose copies just cover
    the users, and those whose share is beside the wanted one.
    """
    ladder = (round(_EVERY_SIZE_UP_TO * _SIZE_STEP**step) for step in range(300))
    covering = (-(-users // copies) for copies in range(1, users // _EVERY_SIZE_UP_TO + 1))
    beside = (int(t / part) + up for part in (share, 1 - share) if part for t in (1, 2) for up in (0, 1))
    return sorted(size for size in {*range(_EVERY_SIZE_UP_TO), *ladder, *covering, *beside} if 2 <= size <= most)


def _stars_of_q(q: int, share: float) -> list[int]:
    """The gain is the same for all z with one G, so the least z of each G and those beside the share are enough."""
    if q <= _EVERY_SIZE_UP_TO:
        return list(range(1, q))
    below = min(q - 1, int(share * q))
    layers = (q - 1) // (q - below)
    least = (q - (q - 1) // count for count in (layers, layers + 1) if count)
    return sorted(z for z in {1, below, below + 1, *least} if 0 < z < q)


def _unbeaten(points: list[tuple[float, float, int]]) -> list[int]:
    """Find the Pareto front by going up in pieces a step at a time, against the staircase of all that came before."""
    if not points:
        return []
    shares, rates, pieces = np.array(points).T
    steps = (np.log(pieces) / np.log(_PIECE_STEP)).astype(int)
    # A point with the same share and rate as one before it must lose, whatever rounding did to it.
    order = np.lexsort((pieces, rates.round(9), shares.round(12)))
    kept: list[int] = []
    for step in np.unique(steps):
        rivals = order[steps[order] <= step]
        lowest_before = np.minimum.accumulate(np.append(np.inf, rates[rivals][:-1]))
        kept += rivals[(steps[rivals] == step) & (rates[rivals] < lowest_before - 1e-9)].tolist()
    return kept
