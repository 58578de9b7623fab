"""The W3C extended log, as IIS and CloudFront write it."""

import re
from collections.abc import Iterator

import numpy as np

from emulator.inputs.logs.formats.spaced import UNCLEAR, spaced_cells
from emulator.inputs.logs.losses import REMARKS
from emulator.inputs.logs.products import Product
from emulator.inputs.logs.source import ROWS_AT_ONCE, LogRows, Source, is_banner
from emulator.inputs.logs.table import LEFT_OFF, TableReader, cells_of

_FIELDS = re.compile(r"#\s*Fields\s*:", re.IGNORECASE)
_DATE = re.compile(r"#(?:Start-)?Date:\s*(\S+)\s*(\S*)")
_CLOCK = re.compile(r"(\d\d?):(\d\d)")
_MINUTES_A_DAY = 24 * 60


class W3c(TableReader):
    """Each `#Fields` line names the columns from there on. Rows without a date have that of the `#Date` line."""

    title = "a W3C extended log"
    product = Product("W3C", "", {})
    is_server_log = True

    @classmethod
    def suits(cls, source: Source) -> bool:
        return any(map(_FIELDS.match, source.top))

    def rows(self) -> Iterator[LogRows]:
        self._fields: list[str] = []
        self._calendar: _Calendar | None = None
        batch: list[tuple[int, list[str]]] = []
        for number, line in enumerate(self.source.lines(), 1):
            if not line.startswith("#"):
                batch += [(number, cells)] if (cells := self._cells(number, line)) else []
            if line.startswith("#") or number % ROWS_AT_ONCE == 0:
                yield self._taken(batch)
                batch = []
                self._obey(number, line)
        yield self._taken(batch)

    @property
    def _needs_dates(self) -> bool:
        return self._calendar is not None and "time" in self._fields and "date" not in self._fields

    def _obey(self, number: int, line: str) -> None:
        if stamp := _DATE.match(line):
            self._calendar = _Calendar(*stamp.groups())
        elif directive := _FIELDS.match(line):
            self._fields = line[directive.end() :].split()
        elif line.startswith("#") and not re.match(r"#\s*[\w-]+\s*:", line):
            self.source.leave_out(REMARKS)
        if self._fields and (stamp or _FIELDS.match(line)):
            self.use(self._fields + ["date"] * self._needs_dates, number)

    def _taken(self, batch: list[tuple[int, list[str]]]) -> LogRows:
        numbers, rows = [number for number, _ in batch], [cells for _, cells in batch]
        if not (self._calendar and self._needs_dates):
            return self.take(numbers, cells_of(rows))
        at, calendar = self._fields.index("time"), self._calendar
        days = np.array([calendar.days_at(row[at]) for row in rows])
        for first in np.flatnonzero(days)[:1].tolist():
            words = "lines have no date, and were taken to be past midnight, since their times start again"
            self.source.odd(numbers[first], words, int(np.count_nonzero(days)))
        return self.take(numbers, cells_of([[*row, calendar.date] for row in rows]), days)

    def _cells(self, number: int, line: str) -> list[str] | None:
        width = len(self._fields)
        # A bare split() would not do, since a visitor can send other white space, and quotes.
        cells = line.rstrip(" ").split("\t") if "\t" in line else [cell for cell in line.split(" ") if cell]
        if len(cells) != width and "\t" not in line and cells and ('"' in line or "  " in f" {line.rstrip()}"):
            if (spaced := spaced_cells(line, width, joins_dates=False)) is None:
                self.source.unread(number, line, *UNCLEAR)
                return None
            cells = spaced
        if width and (len(cells) == width or (len(cells) > width and not any(cells[width:]))):
            return cells[:width]
        if width and self.least <= len(cells) < width and not is_banner(line):
            self.source.odd(number, LEFT_OFF)
            return cells + [""] * (width - len(cells))
        words = f"the row has {len(cells)} columns where #Fields names {width}"
        self.source.unread(number, line, words if width else "a row comes before any #Fields line", "fix or remove it")
        return None


class _Calendar:
    """A `_Calendar` counts the midnights since a `#Date` line. Rows come in the order of their times, or nearly."""

    def __init__(self, date: str, clock: str) -> None:
        self.date, self._days = date, 0
        self._minute = _minute_of(clock) or 0

    def days_at(self, clock: str) -> int:
        if (minute := _minute_of(clock)) is None:
            return self._days
        if minute - self._minute > _MINUTES_A_DAY - 60 and self._days:  # This is a late row of the day before.
            return self._days - 1
        self._days += self._minute - minute > _MINUTES_A_DAY // 2
        self._minute = minute
        return self._days


def _minute_of(clock: str) -> int | None:
    return 60 * int(found[1]) + int(found[2]) if (found := _CLOCK.match(clock)) else None
