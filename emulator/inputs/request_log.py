"""Request logs as they are published and as spreadsheets save them. No row is dropped without a word."""

import csv
import io
import unicodedata
from array import array
from itertools import islice
from typing import NamedTuple

import numpy as np

from emulator.coding.rows import Array
from emulator.errors import InputError, shown
from emulator.inputs.log_layout import Layout, find_layout, parse_options, rows_of
from emulator.inputs.log_times import Clock, could_be_days
from emulator.inputs.text import read_text

MOST_BYTES = 1 << 30
_LINES_SEARCHED = 50


class Log(NamedTuple):
    """The rows in time order. Users and files are positions in the lists of ids."""

    times: Array
    users: Array
    files: Array
    user_ids: list[str] | None
    file_ids: list[str]


def read_log(path: str, trace_columns: str | None, notes: list[str]) -> Log:
    chosen, unit, encoding = parse_options(trace_columns)
    lines = io.StringIO(read_text("trace", path, MOST_BYTES, notes, encoding))
    top = [line.rstrip("\n") for line in islice(lines, _LINES_SEARCHED)]
    layout = find_layout(path, top, chosen)
    above = top[: layout.start - (layout.header is not None)]
    if skipped := [str(number) for number, line in enumerate(above, 1) if line.strip(" \t,;")]:
        notes.append(f"Line {', '.join(skipped)} of {path} was taken as a title or header.")
    lines.seek(0)
    rows = _Rows(layout, Clock(unit))
    line = layout.start
    try:
        for count, cells in rows_of(islice(lines, layout.start, None), layout.delimiter):
            rows.add(cells)
            line = layout.start + count
    except csv.Error as error:
        raise InputError(f"trace: {path}, line {line + 1}: the quotes are broken ({error}); mend the row") from None
    except ValueError as error:
        raise InputError(f"trace: {path}, line {line + 1}: {error}") from None
    if not rows.times:
        raise InputError(f"trace: {path} has a header but no rows; give a log with at least one request")
    if unit is None and could_be_days(rows.times):
        raise InputError(
            f"trace: {path}, line {layout.start + 1} on: times such as {rows.times[0]} could be seconds, or the day "
            "numbers of a spreadsheet's dates; add unit=s or unit=days to trace_columns"
        )
    if rows.remarks:
        notes.append(f"{rows.remarks:,} comment or repeated header lines of {path} were skipped.")
    if "user" not in layout.columns:
        notes.append(f"{path} has no user column, so each request is a new user.")
    order = np.argsort(rows.times, kind="stable")
    has_users = "user" in layout.columns
    users = np.array(rows.numbers["user"])[order] if has_users else np.arange(len(order))
    user_ids = list(rows.ids["user"]) if has_users else None
    return Log(
        np.array(rows.times)[order], users, np.array(rows.numbers["file"])[order], user_ids, list(rows.ids["file"])
    )


class _Rows:
    def __init__(self, layout: Layout, clock: Clock) -> None:
        self._layout, self._clock = layout, clock
        self._width = len(layout.header) if layout.header else 0
        while layout.header and not layout.header[self._width - 1]:
            self._width -= 1
        self._roles = [(role, column) for role, column in layout.columns.items() if role != "time"]
        self._least = max(layout.columns.values()) + 1
        self.times = array("d")
        self.numbers = {role: array("q") for role, _ in self._roles}
        self.ids: dict[str, dict[str, int]] = {role: {} for role, _ in self._roles}
        self.remarks = 0

    def add(self, cells: list[str]) -> None:
        if not any(cells):
            return
        if cells == self._layout.header or (cells[0].startswith("#") and len(cells) < max(self._width, self._least)):
            self.remarks += 1
            return
        self._width = self._width or max(len(cells), self._least)
        if len(cells) < max(self._width, self._least) or any(cells[self._width :]):
            raise ValueError(
                f"the row has {len(cells)} columns where {max(self._width, self._least)} are expected; "
                "mend or remove it, and quote any cell that holds the delimiter"
            )
        time = cells[self._layout.columns["time"]]
        try:
            self.times.append(self._clock.seconds(time))
        except ValueError as error:
            raise ValueError(f"the time {shown(time)} {error}") from None
        for role, column in self._roles:
            if not cells[column]:
                raise ValueError(f"the {role} is empty; fill it in, or remove the row")
            ids = self.ids[role]
            self.numbers[role].append(ids.setdefault(unicodedata.normalize("NFC", cells[column]), len(ids)))
