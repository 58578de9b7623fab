"""Lower bounds on the rate of any scheme. Each is on the worst case, unless it says otherwise."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import accumulate
from math import ceil, floor, isqrt

from emulator.formulas.envelope import Point, on_line

# Tian found these by computer, for (N, K). Each line (a, b, c) says that a·M + b·R ≥ c.
_TIAN = {
    (2, 3): ((2, 1, 2), (3, 3, 5), (1, 2, 2)),
    (3, 3): ((3, 1, 3), (6, 3, 8), (1, 1, 2), (12, 18, 29), (3, 6, 8), (1, 3, 3)),
}


def bounds(files: int, users: int, memory: Fraction) -> dict[str, Fraction]:
    listed = {"cut-set": cut_set, "stc": stc, "yma": yma, "yma-2": yma_second}
    found = {name: bound(files, users, memory) for name, bound in listed.items()}
    if lines := _TIAN.get((files, users)):
        found["tian"] = max((c - a * memory) / b for a, b, c in lines)
    return found


def mean_bounds(files: int, memory: Fraction, chances: Mapping[int, Fraction]) -> dict[str, Fraction]:
    """Bound the mean rate under uniform demands. `chances` has that of e distinct files, for e = 1, 2, ...

    Renaming files and users leaves the mean as it is. So a scheme's mean over the demands with e files is the rate of
    a scheme for e users who all want different ones, and these two bounds rest on such demands alone.
    """
    by_distinct = {
        "cut-set": accumulate((s - s * memory / (files // s) for s in chances), max),
        "yma": (yma(files, e, memory) for e in chances),
    }
    return {
        name: sum((chance * bound for chance, bound in zip(chances.values(), own, strict=True)), Fraction(0))
        for name, own in by_distinct.items()
    }


def cut_set(files: int, users: int, memory: Fraction) -> Fraction:
    a, b = memory.as_integer_ratio()
    cuts = ((s, files // s) for s in range(1, min(files, users) + 1))
    return _largest((s * (b * rounds - a), b * rounds) for s, rounds in cuts)


def stc(files: int, users: int, memory: Fraction) -> Fraction:
    """This is the bound of Sengupta, Tandon and Clancy."""
    n, k = files, users
    a, b = memory.as_integer_ratio()

    def candidates() -> Iterator[tuple[int, int]]:
        # Beyond s = N only the term -sM changes, so the maximum is not there.
        for s in range(1, min(n, k) + 1):
            for rounds in range(1, -(-n // s) + 1):
                rest = max(n - rounds * s, 0)
                mu = min(-(-rest // rounds), k - s)
                whole = b * (n - max(n - k * rounds, 0)) - s * a
                yield whole * (s + mu) - b * mu * rest, b * (s + mu) * rounds

    return _largest(candidates())


def yma(files: int, users: int, memory: Fraction) -> Fraction:
    """The bound of Yu, Maddah-Ali and Avestimehr is an envelope of about N²/2 points, found without listing them."""
    left = (Fraction(0), Fraction(min(files, users)))
    right = (Fraction(files), Fraction(0))
    while True:
        slope = (left[1] - right[1]) / (right[0] - left[0])
        lowest = _lowest_point(files, min(files, users), slope)
        if lowest[1] >= on_line(left, right, lowest[0]):
            return on_line(left, right, memory)
        left, right = (lowest, right) if lowest[0] <= memory else (left, lowest)


def yma_second(files: int, users: int, memory: Fraction) -> Fraction:
    """Return Yu, Maddah-Ali and Avestimehr's second bound (arXiv:1702.04563, Theorem 4), which suits large caches.

    >>> yma_second(files=1000, users=5, memory=Fraction(500))
    Fraction(3, 4)
    """
    n, k = files, users
    a, b = memory.as_integer_ratio()

    def lines() -> Iterator[tuple[int, int]]:
        for j in range(max(1, k - n + 1), k):
            alpha = (n - 1) // (k - j)
            beta = n - alpha * (k - j)
            is_steep = 2 * beta + alpha * (k - 2 * j - 1) > 0
            rise, run = (2 * k * (k - j), n - beta) if is_steep else (k * (k + 1), n)
            yield (2 * k - j + 1) * j * run * b - rise * a, j * (j + 1) * run * b

    return _largest(lines())


def _lowest_point(n: int, most: int, slope: Fraction) -> Point:
    """Return the point that minimises R + slope·M. It has l = min(s, ⌈slope⌉), and each case is convex in s."""
    knee = max(1, ceil(slope))
    turns = (isqrt(floor(slope * (n + 1))), isqrt(max(0, floor(knee * (knee - 1) + 2 * slope * (n - knee + 1)))))
    sizes = {max(1, min(most, centre + step)) for centre in (knee, *turns) for step in (0, 1)}
    points = [
        (Fraction(n - level + 1, s), Fraction(s * (s - 1) + level * (level - 1), 2 * s))
        for s in sizes
        for level in [min(s, knee)]
    ]
    return min(points, key=lambda point: point[1] + slope * point[0])


def _largest(ratios: Iterator[tuple[int, int]]) -> Fraction:
    top, bottom = 0, 1
    for numerator, denominator in ratios:
        if numerator * bottom > top * denominator:
            top, bottom = numerator, denominator
    return Fraction(top, bottom)
