"""Bit rates: in words, and as time."""

from collections.abc import Sequence


def seconds_a_byte(bandwidth: float | Sequence[float]) -> float:
    """Return the mean time that a byte takes. Where speeds differ, the mean is over the users."""
    speeds = bandwidth if isinstance(bandwidth, Sequence) else [bandwidth]
    return sum(8 / speed for speed in speeds) / len(speeds)


def bit_rate_unit(rate: float) -> tuple[str, float]:
    units = (("Tbit/s", 1e12), ("Gbit/s", 1e9), ("Mbit/s", 1e6), ("kbit/s", 1e3))
    return next(((unit, size) for unit, size in units if rate >= size), ("bit/s", 1.0))


def bit_rate_text(rate: float) -> str:
    """Write a rate to three digits, in a form that the key `bandwidth` takes."""
    rate = float(f"{rate:.3g}")
    unit, size = bit_rate_unit(rate)
    return f"{rate / size:g} {unit}"
