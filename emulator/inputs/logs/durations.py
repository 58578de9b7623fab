"""Lengths of time in a table's cells: how long a title is, or how long it was watched."""

import re
from collections.abc import Sequence

from emulator.errors import shown
from emulator.inputs.logs.times import UNITS

_DECIMAL = re.compile(r"\+?(?:\d{1,13}(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d\d?)?")
_GROUPED = re.compile(r"([1-9]\d{0,2}([,'\s])\d{3}(?:\2\d{3})*)([.,]\d+)?")
_TWO_PARTS = re.compile(r"(\d{1,4}):([0-5]\d(?:[.,]\d+)?)")
_NUMBER = r"(\d{1,9}(?:[.,]\d+)?)"
# Each of these has days, hours, minutes and seconds: as on a clock, by ISO 8601, and in words.
_SPELLED = [
    re.compile(r"(?:(\d{1,4})(?: days?,? |\.))?(\d{1,4}):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)"),
    re.compile(rf"P(?:{_NUMBER}D)?T(?=\d)(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?"),
    re.compile(
        rf"(?i)(?=\d)(?:{_NUMBER} ?d(?:ays?)? ?)?(?:{_NUMBER} ?h(?:ou)?r?s? ?)?"
        rf"(?:{_NUMBER} ?m(?:in(?:ute)?s?)? ?)?(?:{_NUMBER} ?s(?:ec(?:ond)?s?)?)?"
    ),
]
_HALF_A_DAY = 43_200


def seconds_in(text: str, unit: str | None) -> float | None:
    """A bare number is in this unit, or else in seconds. So is the last part of `1:30`.

    >>> [seconds_in(text, "min") for text in ("90", "1:30", "1:30:00", "PT1H30M", "1h 30m", "soon")]
    [5400.0, 5400.0, 5400.0, 5400.0, 5400.0, None]
    """
    if parts := _TWO_PARTS.fullmatch(text):
        last = 60 if unit in ("min", "h") else 1
        return last * (60 * int(parts[1]) + _float(parts[2]))
    if (number := _bare_number(text)) is not None:
        return number * float(UNITS[unit or "s"])
    if spelled := next(filter(None, (each.fullmatch(text) for each in _SPELLED)), None):
        return sum(_float(part) * size for part, size in zip(spelled.groups("0"), (86400, 3600, 60, 1), strict=True))
    return None


def unit_in_doubt(cells: Sequence[str]) -> tuple[str, str] | None:
    """For a column that names no unit, say why seconds may be the wrong one, and which other it could be."""
    if clock := next(filter(_TWO_PARTS.fullmatch, cells), None):
        # A player writes the hours only when it has some.
        has_hours = any(cell.count(":") == 2 for cell in cells)
        return None if has_hours else (f"{shown(clock)} could be minutes and seconds, or hours and minutes", "min")
    numbers = bare_numbers(cells)
    if numbers and (usual := numbers[9 * len(numbers) // 10]) > _HALF_A_DAY:
        other, name = ("ms", "milliseconds") if usual < 1000 * _HALF_A_DAY else ("us", "microseconds, or ticks")
        return f"{usual:,.0f} would be {usual / 3600:,.0f} hours as seconds, and could be {name}", other
    if len(numbers) > 5 and 0 < numbers[-1] < 1:
        return f"{numbers[-1]:.4g} is the largest, and could be seconds or a spreadsheet's days", "days"
    return None


def bare_numbers(cells: Sequence[str]) -> list[float]:
    """Return, in rising order, those cells that are numbers with no unit."""
    return sorted(number for number in map(_bare_number, cells) if number is not None)


def _bare_number(text: str) -> float | None:
    if grouped := _GROUPED.fullmatch(text):
        text = re.sub(r"\D", "", grouped[1]) + (grouped[3] or "")
    return _float(text) if _DECIMAL.fullmatch(text) else None


def _float(text: str) -> float:
    return float(text.replace(",", "."))
