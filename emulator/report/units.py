"""Numbers with their units, and users' text made safe to print."""

from fractions import Fraction
from math import log10
from typing import Any

from emulator.bit_rates import bit_rate_unit

_TIMES = ("delay", "max_wait", "stay", "segment", "startup", "buffer", "length", "duration", "breaks", "give_up_after")


def printable(text: object) -> str:
    """Spell out control characters, so that a name cannot steer a terminal or break a line."""
    if str(text).isprintable():
        return str(text)
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(text))


def size_unit(count: float) -> tuple[str, float]:
    units = (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3))
    return next(((unit, size) for unit, size in units if count >= size), ("B", 1.0))


def size_text(count: float) -> str:
    unit, size = size_unit(count)
    return f"{count:.0f} B" if size == 1 else f"{count / size:.4g} {unit}"


def time_unit(seconds: float) -> tuple[str, float]:
    units = (("days", 86400.0, 2), ("h", 3600.0, 2), ("min", 60.0, 2), ("s", 1.0, 1))
    return next(((name, size) for name, size, least in units if seconds >= size * least), ("ms", 1e-3))


def time_text(seconds: float) -> str:
    name, size = time_unit(seconds)
    return f"{seconds / size:.4g} {name}"


def short_fraction(value: Fraction) -> str:
    """Write a fraction, or nothing if it is too long to help a reader."""
    return str(value) if value.denominator < 10**7 else ""


def count_text(count: int) -> str:
    """Write a count that may be too large for a float."""
    return f"{count:,}" if count < 10**12 else f"{10 ** (log10(count) % 1):.1f}e{int(log10(count))}"


def share_text(share: float) -> str:
    return f"{100 * share:.3g}%"


def key_text(key: str, value: Any) -> str:
    """Write a scenario key's value with its unit. One that was typed with a unit stays as it is.

    >>> [key_text(*pair) for pair in (("bandwidth", 3e8), ("length", 6000.0), ("memory", "3/10"), ("memory", "10%"))]
    ['300 Mbit/s', '100 min', '3/10 files', '10%']
    """
    if isinstance(value, list | tuple):
        is_named = len(value) == 2 and isinstance(value[0], str) and key in ("bandwidth", "popularity")
        return (
            f"{printable(value[0])} = {key_text(key, value[1])}"
            if is_named
            else ", ".join(key_text(key, each) for each in value)
        )
    if key in ("memory", "mirror_memory") and str(value)[-1:].isdecimal():
        return f"{printable(value)} files"
    if not isinstance(value, int | float):
        return printable(value)
    if key in ("bandwidth", "bitrate"):
        unit, size = bit_rate_unit(value)
        return f"{value / size:.6g} {unit}"
    if key in _TIMES:
        return time_text(value) if value else "0 s"
    if key in ("loss", "give_up"):
        return share_text(value)
    units = {"file_size": "bytes", "mtu": "bytes", "burst": "datagrams", "arrival_rate": "a second"}
    return f"{value:,.12g} {units[key]}" if key in units else str(value)
