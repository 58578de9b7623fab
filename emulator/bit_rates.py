"""Bit rates: in words, and as time."""

from collections.abc import Sequence
from typing import Any

# The key `bandwidth` is one speed, a list of them, or a list of pairs of a client's name and its speed.
Bandwidth = float | tuple[Any, ...]
# In such pairs, this name stands for all other clients.
ALL_OTHERS = "*"


def is_by_name(bandwidth: float | Sequence[Any]) -> bool:
    return isinstance(bandwidth, Sequence) and isinstance(bandwidth[0], Sequence)


def speeds_in(bandwidth: float | Sequence[Any]) -> list[float]:
    if not isinstance(bandwidth, Sequence):
        return [bandwidth]
    return [speed for _, speed in bandwidth] if is_by_name(bandwidth) else list(bandwidth)


def seconds_a_byte(bandwidth: float | Sequence[Any]) -> float:
    """Return the mean time that a byte takes. Where speeds differ, the mean is over those that are listed."""
    speeds = speeds_in(bandwidth)
    return sum(8 / speed for speed in speeds) / len(speeds)


def bit_rate_unit(rate: float) -> tuple[str, float]:
    units = (("Tbit/s", 1e12), ("Gbit/s", 1e9), ("Mbit/s", 1e6), ("kbit/s", 1e3))
    return next(((unit, size) for unit, size in units if rate >= size), ("bit/s", 1.0))


def bit_rate_text(rate: float) -> str:
    """Write a rate to three digits, in a form that the key `bandwidth` takes."""
    rate = float(f"{rate:.3g}")
    unit, size = bit_rate_unit(rate)
    return f"{rate / size:g} {unit}"
