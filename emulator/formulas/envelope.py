"""Memory sharing: which two corners serve a cache size, and how each file is split between them."""

from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from emulator.formulas.corner import Corner

Point = tuple[Fraction, Fraction]

# Above this many corners, floats pick out those whose exact rates are worth working out.
_FEW_CORNERS = 200
_FLOAT_ERROR = 1e-7
_NEAREST, _FARTHEST = 24, 4


class Share(NamedTuple):
    corner: Corner
    fraction: Fraction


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


def rate_for(shares: Sequence[Share], demands: Sequence[int]) -> Fraction:
    return sum((fraction * corner.rate_for(demands) for corner, fraction in shares), Fraction(0))


def used_by_some(shares: Sequence[Share], count: int) -> Fraction | None:
    """Return the rate of the packets that any of so many users need for different files, if that is known."""
    total = Fraction(0)
    for corner, fraction in shares:
        if corner.has_coded_caches or (rate := corner.rate_of_some(count)) is None:
            return None
        total += fraction * rate
    return total


def envelope(candidates: Sequence[Corner]) -> list[Corner]:
    return [candidates[i] for i in hull([(corner.memory, corner.worst_rate) for corner in candidates])]


def on_envelope(candidates: Sequence[Corner], memory: Fraction) -> list[Share]:
    """Share the memory on the lower convex envelope of the candidates, which must include both ends."""
    if len(candidates) > _FEW_CORNERS:
        candidates = _near_the_chord(candidates, float(memory))
    return between(envelope(candidates), memory)


def _near_the_chord(candidates: Sequence[Corner], memory: float) -> list[Corner]:
    """Return the two ends, and the corners that floats cannot tell from the envelope's edge over this memory."""
    points = [corner.rough_point for corner in candidates]
    lowest: list[tuple[float, float]] = []
    for x, y in sorted(points):
        if lowest and lowest[-1][0] == x:
            continue
        while len(lowest) > 1 and _height(lowest[-1], lowest[-2], (x, y)) > 0:
            lowest.pop()
        lowest.append((x, y))
    above = max(1, bisect_left(lowest, (memory,)))
    left, right = lowest[above - 1], lowest[above]
    slack = _FLOAT_ERROR * left[1] * (right[0] - left[0])
    close = sorted((point[0], i) for i, point in enumerate(points) if _height(point, left, right) <= slack)
    middle = bisect_left(close, (memory,))
    kept = close[:_FARTHEST] + close[max(0, middle - _NEAREST) : middle + _NEAREST] + close[-_FARTHEST:]
    ends = [points.index(point) for point in (lowest[0], lowest[-1])]
    return [candidates[i] for i in sorted({*ends, *(i for _, i in kept)})]


def on_line(left: Point, right: Point, memory: Fraction) -> Fraction:
    return left[1] + (right[1] - left[1]) * (memory - left[0]) / (right[0] - left[0])


def hull(points: Sequence[Point]) -> list[int]:
    """Return the positions of the lower convex envelope. Points on an edge stay, so that a corner runs alone."""
    kept: list[int] = []
    for i in sorted(range(len(points)), key=points.__getitem__):
        if kept and points[kept[-1]][0] == points[i][0]:
            continue
        while len(kept) > 1 and _is_above(points[kept[-1]], points[kept[-2]], points[i]):
            kept.pop()
        kept.append(i)
    return kept


def _height(point: tuple[float, float], left: tuple[float, float], right: tuple[float, float]) -> float:
    """Return how far the point is above the line, times the distance between the other two."""
    return (point[1] - left[1]) * (right[0] - left[0]) - (right[1] - left[1]) * (point[0] - left[0])


def _is_above(point: Point, left: Point, right: Point) -> bool:
    # Floats settle all but near ties, and spare most of the long fractions.
    rough = [(float(memory), float(rate)) for memory, rate in (point, left, right)]
    height = _height(*rough)
    if abs(height) > 1e-12 * sum(rate for _, rate in rough) * rough[2][0]:
        return height > 0
    return point[1] > on_line(left, right, point[0])
