"""The time column of a request log."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9, "days": 1 / 86400}
# As seconds this is the year 5138, so a larger number is in some smaller unit.
_MOST_SECONDS = 10**11
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)")
_SCIENTIFIC = re.compile(r"[-+]?\d(?:[.,](\d+))?[eE]([-+]?\d{1,2})")
_GROUPED = re.compile(r"\d{1,3}([,.' \u00a0\u202f])\d{3}(?:\1\d{3})+")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ Tt]+(\d\d?)(:.*))?")


class Clock:
    """Reads one log's times, which must all be of one kind. Raises ValueError with the rest of "the time X ..."."""

    def __init__(self, unit: str | None) -> None:
        self._unit = unit
        self._kind: str | None = None

    def seconds(self, text: str) -> float:
        number = float(text) if text.isdecimal() else _number(text)
        if number is None:
            moment = _date(text)
            kind = "a date with a time zone" if moment.tzinfo else "a date without a time zone"
            seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        else:
            kind, seconds = "a number", number / UNITS[self._unit or "s"]
            if abs(seconds) > _MOST_SECONDS:
                raise ValueError("is too large for seconds; if it is milliseconds, add unit=ms to trace_columns")
        self._kind = self._kind or kind
        if kind != self._kind:
            raise ValueError(f"is {kind}, but earlier rows have {self._kind}; write them all alike")
        return seconds


def could_be_days(times: Sequence[float]) -> bool:
    """Whether all are a spreadsheet's numbers for dates from 1990 to 2060."""
    return all(32874 <= time <= 58441 for time in times)


def _number(text: str) -> float | None:
    if _PLAIN.fullmatch(text):
        return float(text)
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], ""))
    if scientific := _SCIENTIFIC.fullmatch(text):
        if int(scientific[2]) > max(len(scientific[1] or ""), 5):
            raise ValueError("has lost digits, as when a spreadsheet shortens it; export the column as whole numbers")
        return float(text.replace(",", "."))
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError("could have a decimal comma or a thousands comma; write it with a point, or without")
    return float(text.replace(",", ".")) if re.fullmatch(r"\d+,\d+", text) else None


def _date(text: str) -> datetime:
    iso = text
    if parts := _YEAR_FIRST.fullmatch(text):
        iso = f"{parts[1]}-{parts[2]:0>2}-{parts[3]:0>2}" + (f"T{parts[4]:0>2}{parts[5]}" if parts[4] else "")
    try:
        return datetime.fromisoformat(re.sub(r"(?i) ?(?:utc|gmt|z)$", "Z", iso))
    except ValueError:
        if re.match(r"\d\d?[-/.]\d\d?[-/.]\d\d", text):
            raise ValueError("could have the day or the month first; write ISO dates, as 2024-01-31 09:30:00") from None
        raise ValueError("is neither seconds nor an ISO date; write 1706693400 or 2024-01-31 09:30:00") from None
