"""Student-t confidence intervals."""

from collections.abc import Sequence
from functools import cache
from math import cos, pi, sin, sqrt, tan
from statistics import fmean, stdev


def interval(samples: Sequence[float]) -> tuple[float, float | None]:
    """Return the mean, and the half-width of its 95% interval if there are two samples or more."""
    if len(samples) < 2:
        return fmean(samples), None
    return fmean(samples), t_quantile(len(samples) - 1) * stdev(samples) / sqrt(len(samples))


@cache
def t_quantile(degrees: int) -> float:
    """Return the t with P(|T| < t) = 0.95. SciPy has it, but numba would then load SciPy in every run."""
    low, high = 0.0, pi / 2
    for _ in range(50):
        angle = (low + high) / 2
        low, high = (angle, high) if _central(angle, degrees) < 0.95 else (low, angle)
    return sqrt(degrees) * tan(low)


def _central(angle: float, degrees: int) -> float:
    """Return P(|T| < √degrees · tan(angle)), which is a finite series in cos(angle)."""
    odd = degrees % 2
    total, term = 0.0, cos(angle) if odd else 1.0
    for power in range(odd, degrees - 1, 2):
        total += term
        term *= cos(angle) ** 2 * (power + 1) / (power + 2)
    return (angle + sin(angle) * total) * 2 / pi if odd else sin(angle) * total
