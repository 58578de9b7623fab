"""Memory sharing: which two corners serve a cache size, and how each file is split between them."""

from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction
from math import gcd
from typing import NamedTuple

from emulator.theory.corners import Corner, corners

Point = tuple[Fraction, Fraction]


class Share(NamedTuple):
    corner: Corner
    fraction: Fraction


def split(scheme: str, files: int, users: int, memory: Fraction) -> list[Share]:
    """One name shares between neighbouring corners; `a+b` and `best` on the lower convex envelope."""
    if scheme == "best":
        return between(envelope(_contenders(files, users, memory)), memory)
    if "+" not in scheme:
        return between(corners(scheme, files, users, near=memory), memory)
    return between(envelope([corner for name in scheme.split("+") for corner in corners(name, files, users)]), memory)


def _contenders(files: int, users: int, memory: Fraction) -> list[Corner]:
    """The corners that can shape the envelope of all schemes at this memory.

    `man` and `wtp` never beat `yma`. The coded placements all lie at M ≤ N/K, and `yma`'s curve is convex, so
    once two of its corners in a row are on the envelope, all later ones are.
    """
    coded = [c for name in ("ag", "gomez") if files <= users for c in corners(name, files, users)[:-1]]
    first: list[Corner] = []
    while len(first) < users - 1 and (len(first) < 2 or envelope([*first, *coded])[-2:] != first[-2:]):
        first = [Corner("yma", files, users, t) for t in range(1, min(users, 2 * len(first) + 3))]
    return [*first, *corners("yma", files, users, near=memory), *coded]


def between(ordered: Sequence[Corner], memory: Fraction) -> list[Share]:
    above = bisect_left(ordered, memory, key=lambda corner: corner.memory)
    high = ordered[above]
    if high.memory == memory:
        return [Share(high, Fraction(1))]
    low = ordered[above - 1]
    fraction = (memory - low.memory) / (high.memory - low.memory)
    return [Share(low, 1 - fraction), Share(high, fraction)]


def shared_rate(shares: Sequence[Share], distinct: int) -> Fraction:
    return sum((fraction * corner.rate(distinct) for corner, fraction in shares), Fraction(0))


def envelope(candidates: Sequence[Corner]) -> list[Corner]:
    return [candidates[i] for i in _hull([(corner.memory, corner.worst_rate) for corner in candidates])]


def prior(files: int, users: int, memory: Fraction) -> Fraction:
    """The paper's R_b, the best curve known before GBC."""
    n, k = files, users
    known = corners("man", n, k) + (corners("cfl", n, k) if n <= k else [])
    points = [(corner.memory, corner.worst_rate) for corner in known]
    if 4 <= n < k <= 3 * n / 2 and gcd(n, k) > 1:
        points.append((Fraction(n - 1, k), Fraction(n, k) + Fraction(k, 2) - 1))
    hull = [points[i] for i in _hull(points)]
    above = max(1, bisect_left(hull, memory, key=lambda point: point[0]))
    return on_line(hull[above - 1], hull[above], memory)


def on_line(left: Point, right: Point, memory: Fraction) -> Fraction:
    return left[1] + (right[1] - left[1]) * (memory - left[0]) / (right[0] - left[0])


def _hull(points: Sequence[Point]) -> list[int]:
    """Positions of the lower convex envelope. Points on an edge stay, so that a corner runs alone."""
    kept: list[int] = []
    for i in sorted(range(len(points)), key=points.__getitem__):
        if kept and points[kept[-1]][0] == points[i][0]:
            continue
        while len(kept) > 1 and _is_above(points[kept[-1]], points[kept[-2]], points[i]):
            kept.pop()
        kept.append(i)
    return kept


def _is_above(point: Point, left: Point, right: Point) -> bool:
    # Floats settle all but near ties, and spare most of the long fractions.
    (x, y), (x0, y0), (x1, y1) = ((float(a), float(b)) for a, b in (point, left, right))
    height = (y - y0) * (x1 - x0) - (y1 - y0) * (x - x0)
    if abs(height) > 1e-12 * (y + y0 + y1) * x1:
        return height > 0
    return point[1] > on_line(left, right, point[0])
