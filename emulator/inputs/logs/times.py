"""The time column of a request log."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from emulator.inputs.logs import dates
from emulator.inputs.logs.dates import Moments
from emulator.kernels.arrays import Array

# This has the seconds in each unit. Ticks are Windows's, of 100 ns.
UNITS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ticks": 1e-7, "min": 60, "h": 3600, "days": 86400}
ORDERS = ("dmy", "mdy")
_UNIT_NAMES = {
    "s": "seconds",
    "ms": "milliseconds",
    "us": "microseconds",
    "ns": "nanoseconds",
    "min": "minutes",
    "h": "hours",
}
# As seconds this is the year 5138, so a larger number is in some smaller unit.
_MOST_SECONDS = 10**11
# These span 1990 to 2060, as seconds since 1970 and as a spreadsheet's day numbers.
_OUR_TIMES, _OUR_DAYS = (631_152_000, 2_840_140_800), (32874, 58441)
# This matches the same years as digits: 20240131, 202401310930 or 20240131093000, perhaps with a fraction.
_COMPACT = re.compile(
    r"(?:199\d|20[0-5]\d)(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:[0-2]\d[0-5]\d(?:[0-5]\d(?:\.\d+)?)?)?"
)
# These are the seconds from the start of Windows's two tick counts, in 1601 and in the year 1, to 1970.
_TICK_EPOCHS = (11_644_473_600, 62_135_596_800)
_LONGEST = 80
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)")
_SCIENTIFIC = re.compile(r"[-+]?\d(?:[.,](\d+))?[eE]([-+]?\d{1,2})")
_GROUPED = re.compile(r"\d{1,3}([,.' \u00a0\u202f])\d{3}(?:\1\d{3})+")


class TimeError(ValueError):
    """The time at `position` cannot be read. The message is the rest of "the time X ..."."""

    def __init__(self, position: int, words: str) -> None:
        super().__init__(words)
        self.position = position


class TimeParser:
    """A `TimeParser` reads one log's times. The first rows settle the format, and all others must keep to it.

    Dates with the year last are read both ways until one way fails.
    """

    def __init__(self, unit: str | None, order: str | None) -> None:
        self.unit, self.order = unit, order
        self._unit_given = unit is not None
        self._kind: str | None = None
        self._compact = self.year_last = False
        self._possible = set(ORDERS) if order is None else {order}
        self._range = (np.inf, -np.inf)

    def seconds(self, texts: Sequence[str] | Array) -> Array:
        """With the year last and the order still open, this is the reading with the day first."""
        if isinstance(texts, np.ndarray):
            self._kind = "a number"
            return texts.astype(np.float64)
        if self._kind is None and not self._unit_given:
            stripped = [text.strip() for text in texts]
            self._compact = len(set(map(len, stripped))) == 1 and all(map(_COMPACT.fullmatch, stripped))
        seconds = np.empty(len(texts))
        for rows, shape, digits in _shapes(texts):
            try:
                seconds[rows] = self._read(texts, rows, shape, digits)
            except TimeError:
                raise
            except ValueError as error:
                raise TimeError(int(rows[0]), str(error)) from None
        if self._kind != "a number":
            return seconds
        return self._scaled(seconds)

    @property
    def open_orders(self) -> set[str]:
        """These orders of day and month fit all dates so far."""
        return self._possible if self.year_last else set()

    @property
    def could_be_days(self) -> bool:
        return (
            self._kind == "a number"
            and not self._unit_given
            and _OUR_DAYS[0] <= self._range[0] <= self._range[1] <= _OUR_DAYS[1]
        )

    @property
    def description(self) -> str:
        if self._kind != "a number":
            order = {"dmy": ", day first", "mdy": ", month first"}[min(self._possible)] if self.year_last else ""
            return ("compact dates" if self._compact else "dates") + order
        taken = " by their size" if self.unit and not self._unit_given else ""
        return _UNIT_NAMES.get(self.unit or "s", self.unit or "") + taken

    def since_1970(self, seconds: float) -> float | None:
        """Return a time as seconds since 1970, if it is a date or a number that stands for one in our times."""
        if self._kind != "a number":
            return seconds
        epochs = {"ticks": _TICK_EPOCHS, "days": (25569 * 86400,)}.get(self.unit or "s", ())
        return next(
            (seconds - epoch for epoch in (0, *epochs) if _OUR_TIMES[0] <= seconds - epoch <= _OUR_TIMES[1]), None
        )

    def _read(self, texts: Sequence[str], rows: Array, shape: str, digits: Array) -> Array:
        first = texts[rows[0]].strip()
        if not self._compact and _number(first) is not None:
            self._settle("a number")
            if _PLAIN.fullmatch(first):
                return _plain_numbers(texts, rows, shape, digits)
            return np.array([_number_at(row, texts[row].strip()) for row in rows.tolist()])
        start = len(shape) - len(shape.lstrip())
        moments = dates.read_shape(shape.strip(), digits[:, start:])
        moments = moments or dates.read_other_iso([texts[row].strip() for row in rows.tolist()])
        self._settle("a date with a time zone" if moments.zoned else "a date without a time zone")
        return self._in_order(moments, rows)

    def _in_order(self, moments: Moments, rows: Array) -> Array:
        readings = {"dmy": moments.seconds}
        if moments.month_first is not None:
            self.year_last = True
            readings = {order: own for order, own in zip(ORDERS, moments[:2], strict=True) if order in self._possible}  # type: ignore[misc]
        fitting = {order for order, own in readings.items() if not np.isnan(own).any()}
        if not fitting:
            broken = max(int(np.isnan(own).argmax()) for own in readings.values())
            raise TimeError(int(rows[broken]), "is no real date or time of day, read as the rest of the column is")
        if moments.month_first is not None:
            self._possible = fitting
        return readings[min(fitting)]

    def _settle(self, kind: str) -> None:
        self._kind = self._kind or kind
        if kind != self._kind:
            raise ValueError(f"is {kind}, but earlier rows have {self._kind}; write them all alike")

    def _scaled(self, numbers: Array) -> Array:
        if self.unit is None and self._range[0] == np.inf and abs(numbers[0]) > _MOST_SECONDS:
            fitting = (
                unit for unit in ("ms", "us", "ns") if _OUR_TIMES[0] <= numbers[0] * UNITS[unit] <= _OUR_TIMES[1]
            )
            # Ticks since the year 1 look like nanoseconds since 1970 in the early 1990s.
            self.unit = None if _could_be_ticks(numbers[0]) else next(fitting, None)
        self._range = min(self._range[0], numbers.min()), max(self._range[1], numbers.max())
        factor = UNITS[self.unit or "s"]
        seconds: Array = numbers / round(1 / factor) if factor < 1 else numbers * factor
        wrong = abs(seconds) > _MOST_SECONDS
        if self.unit and not self._unit_given:
            wrong = (seconds < _OUR_TIMES[0]) | (seconds > _OUR_TIMES[1])
        if wrong.any():
            at = int(wrong.argmax())
            if self.unit and not self._unit_given:
                raise TimeError(
                    at, f"is not in {_UNIT_NAMES[self.unit]} since 1970, as the first is; write them all alike"
                )
            guess = (
                "it looks like Windows ticks, so add unit=ticks"
                if _could_be_ticks(numbers[at])
                else "say what it is in, with unit=ms, us, ns or ticks,"
            )
            raise TimeError(
                at, f"is too large for {_UNIT_NAMES.get(self.unit or 's', self.unit)}; {guess} in trace_columns"
            )
        return seconds


def _could_be_ticks(number: float) -> bool:
    return any(_OUR_TIMES[0] <= number * UNITS["ticks"] - epoch <= _OUR_TIMES[1] for epoch in _TICK_EPOCHS)


def _shapes(texts: Sequence[str]) -> Iterator[tuple[Array, str, Array]]:
    """Group the texts that differ only in their digits, and yield each group's rows, shape and digits in order."""
    lengths = set(map(len, texts))
    if max(lengths) > _LONGEST:
        raise TimeError(next(i for i, text in enumerate(texts) if len(text) > _LONGEST), dates.UNREADABLE)
    width = max(lengths)
    joined = "".join(texts if len(lengths) == 1 else [text.ljust(width, "\0") for text in texts])
    codes = np.frombuffer(joined.encode("utf-32-le", "replace"), np.uint32).reshape(len(texts), width)
    if not codes.size:
        raise TimeError(0, dates.UNREADABLE)
    digits = codes - np.uint32(ord("0"))
    shapes = np.where(digits < 10, np.uint32(ord("0")), codes)
    if (shapes == shapes[0]).all():
        groups = [np.arange(len(texts))]
    else:
        _, firsts, which = np.unique(shapes.view(f"U{shapes.shape[1]}").ravel(), return_index=True, return_inverse=True)
        groups = [np.flatnonzero(which == group) for group in np.argsort(firsts)]
    for rows in groups:
        yield rows, "".join(map(chr, shapes[rows[0]].tolist())).rstrip("\0"), digits[rows]


def _plain_numbers(texts: Sequence[str], rows: Array, shape: str, digits: Array) -> Array:
    """Compute numbers from their digits where a float holds them all, which gives what `float` would, and sooner."""
    places = [place for place, mark in enumerate(shape) if mark == "0"]
    if not 0 < len(places) <= 15 or not shape.isascii():
        return np.array([float(texts[row]) for row in rows.tolist()])
    values = np.zeros(digits.shape[1])
    values[places] = 10.0 ** np.arange(len(places))[::-1]
    return np.asarray(digits @ values / 10 ** shape.partition(".")[2].count("0") * (-1 if "-" in shape else 1))


def _number_at(position: int, text: str) -> float:
    try:
        if (number := _number(text)) is None:
            raise ValueError(dates.UNREADABLE)
    except ValueError as error:
        raise TimeError(position, str(error)) from None
    return number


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
