"""Lower bounds on the worst-case rate of any scheme."""

from collections.abc import Iterator
from fractions import Fraction
from math import ceil, floor, isqrt

from emulator.formulas.envelope import Point, on_line


def bounds(files: int, users: int, memory: Fraction) -> dict[str, Fraction]:
    return {name: bound(files, users, memory) for name, bound in {"cut-set": cut_set, "stc": stc, "yma": yma}.items()}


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
