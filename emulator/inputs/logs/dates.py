"""Dates and times of day, read in bulk: texts that differ only in their digits share a shape, which is parsed once."""

import calendar
import re
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array

_MONTH_NAMES = "january february march april may june july august september october november december"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_DATES = {
    "year first": r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    "compact": r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    "named": rf"{_WEEKDAY}{_DAY}[-/ ]*{_NAME},?[-/ ]*(?P<year>0000)",
    "month named first": rf"{_WEEKDAY}{_NAME}[-/ ]+{_DAY},?[-/ ]+(?P<year>0000)",
    "year and name": rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
    "year last": r"(?P<first>00?)[-/.](?P<other>00?)[-/.](?P<year>0000)",
}
_FRACTION = r"(?:[.,](?P<fraction>0{1,12}))?"
_CLOCKS = (
    rf"(?P<hour>00?)(?:[:.h](?P<minute>00)(?:[:.](?P<second>00){_FRACTION})?)?",
    rf"(?P<hour>00)(?P<minute>00)(?:(?P<second>00){_FRACTION})?",
    r"(?P<hour>00)-(?P<minute>00)-(?P<second>00)(?=\s*z?\]?$)",
)
_HALF = r"(?:\s*(?P<half>[ap])\.?m\.?)?"
_ZONE = (
    r"\s*(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+−])(?P<zone_hours>00?)(?::?(?P<zone_minutes>00)"
    r")?)?(?:\s+\(?(?P<label>[a-z]{2,5})\)?)?"
)
_PATTERNS = [
    (kind, re.compile(rf"\[?{date}(?:(?:,? +(?:at )?|[t:_-])?{clock}{_HALF})?{_ZONE}\]?"))
    for kind, date in _DATES.items()
    for clock in reversed(_CLOCKS)
] + [("named", re.compile(rf"{_WEEKDAY}{_NAME} +{_DAY} +{_CLOCKS[0]}{_ZONE} +(?P<year>0000)"))]

UNREADABLE = "is neither seconds nor a date; write 1706693400 or 2024-01-31 09:30:00"


class Moments(NamedTuple):
    """`seconds` count from 1970, or are NaN for no date. With the year last, `month_first` is the other reading."""

    seconds: Array
    month_first: Array | None
    zoned: bool


@lru_cache(maxsize=1024)
def _parsed(shape: str) -> re.Match[str] | None:
    for kind, pattern in _PATTERNS:
        match = pattern.fullmatch(shape)
        if match is None or (match.groupdict().get("name") and not _month(match["name"])):
            continue
        # Without a mark before it, only a compact date can go on into a time.
        if match["hour"] is None or kind == "compact" or not shape[match.start("hour") - 1].isdigit():
            return match
    return None


def _month(name: str) -> int:
    return next((number for number, month in enumerate(_MONTH_NAMES.split(), 1) if month.startswith(name)), 0)


def read_shape(shape: str, digits: Array) -> Moments | None:
    """Read dates of one `shape`, which has 0 for each digit, or return None if that is no known date."""
    match = _parsed(shape.lower())
    if match is None:
        return None
    parts = match.groupdict()
    if parts["label"] and not parts["sign"]:
        raise ValueError(
            f"has the zone {parts['label'].upper()}, which could mean several; write it as +01:00, or leave it out"
        )

    def field(name: str) -> Array:
        start, end = match.span(name) if parts.get(name) else (0, 0)
        return np.asarray(digits[:, start:end] @ 10 ** np.arange(end - start - 1, -1, -1))

    hour, minute, second = field("hour"), field("minute"), field("second")
    valid = (minute < 60) & (second < 61) & ((hour < 24) | (hour + minute + second == 24) & (hour == 24))
    if parts.get("half"):
        valid &= (hour >= 1) & (hour <= 12)
        hour = hour % 12 + 12 * (parts["half"] == "p")
    zone = (3600 * field("zone_hours") + 60 * field("zone_minutes")) * (1 if parts["sign"] == "+" else -1)
    valid &= (abs(zone) < 86400) & (field("zone_minutes") < 60)
    clock = np.where(valid, 3600 * hour + 60 * minute + second - zone, np.nan)
    fraction, year = field("fraction") / 10 ** len(parts.get("fraction") or ""), field("year")

    def at(month: Array, day: Array) -> Array:
        return np.asarray(_midnights(year, month, day) + clock + fraction)

    zoned = bool(parts["utc"] or parts["sign"])
    if parts.get("first"):
        return Moments(at(field("other"), field("first")), at(field("first"), field("other")), zoned)
    month = np.full(len(digits), _month(parts["name"])) if parts.get("name") else field("month")
    return Moments(at(month, field("day")), None, zoned)


def _midnights(year: Array, month: Array, day: Array) -> Array:
    dates, which = np.unique(year * 10000 + month * 100 + day, return_inverse=True)
    seconds = []
    for date in dates.tolist():
        try:
            seconds.append(float(calendar.timegm(datetime(date // 10000, date // 100 % 100, date % 100).timetuple())))
        except ValueError:
            seconds.append(np.nan)
    return np.array(seconds)[which]


def read_other_iso(texts: list[str]) -> Moments:
    """Read ISO week dates, and zones with seconds. `fromisoformat` would misread others, such as 09.05."""
    if re.match(r"\d\d?[-/.]\d\d?[-/.]\d\d?(?!\d)", texts[0]):
        raise ValueError("could have the year, the day or the month first; write ISO dates, as 2024-01-31 09:30:00")
    if re.fullmatch(r"\d\d?:\d\d(?::\d\d)?\S*(?: [AaPp][Mm])?", texts[0]):
        raise ValueError("has no date; join it to its date column with time=DATE+TIME in trace_columns")
    if not re.fullmatch(r"\d{4}-?W\d\d(?:-?\d)?(?:.\d\d:\d\d.*)?|.{10}.\d\d:\d\d:\d\d.*", texts[0]):
        raise ValueError(UNREADABLE)
    try:
        moments = [datetime.fromisoformat(text) for text in texts]
    except ValueError:
        raise ValueError(UNREADABLE) from None
    seconds = [moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in moments]
    return Moments(np.array(seconds), None, moments[0].tzinfo is not None)
