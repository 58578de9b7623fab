"""Finding a request log's delimiter, header and columns."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from emulator.errors import InputError, nearest, shown
from emulator.inputs.log_times import UNITS

_DELIMITERS = ("\t", ";", ",", "::", "|", " ")
_NAMES = {
    "time": ("time", "timestamp", "datetime", "date", "ts"),
    "user": ("user", "userid", "client", "clientid"),
    "file": ("file", "fileid", "filename", "movie", "movieid", "item", "itemid", "object", "objectid"),
}
_SPACED_CELL = re.compile(r'"([^"]*)"|(\d{4}-\d\d-\d\d \d\d?:\d\d\S*|\S+)')
_HOW = 'give trace_columns, such as "time=4,user=1,file=2"'


class Layout(NamedTuple):
    """The data starts at line `start`, from 0. `columns` gives the position of time, file and perhaps user."""

    delimiter: str
    start: int
    header: list[str] | None
    columns: dict[str, int]


def rows_of(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's cells, with the number of lines read so far."""
    if delimiter == " ":
        for count, line in enumerate(lines, 1):
            yield count, [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    elif delimiter == "::":
        for count, line in enumerate(lines, 1):
            yield count, [cell.strip() for cell in line.split("::")]
    else:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        for cells in reader:
            yield reader.line_num, [cell.strip() for cell in cells]


class Options(NamedTuple):
    """What `trace_columns` says."""

    columns: dict[str, str]
    unit: str | None
    encoding: str | None


def parse_options(text: str | None) -> Options:
    chosen, known = {}, (*_NAMES, "unit", "encoding")
    for part in filter(str.strip, re.split("[,;]", text or "")):
        role, _, column = (side.strip() for side in part.partition("="))
        if role.lower() not in known:
            raise InputError(f"trace_columns: {shown(role)} is unknown; {nearest(role, known)}")
        if not column or column.strip("0") == "" or role.lower() in chosen:
            raise InputError(f"trace_columns: give {role} once, as {role}=POSITION from 1 or {role}=NAME")
        chosen[role.lower()] = column
    unit, encoding = chosen.pop("unit", "").lower() or None, chosen.pop("encoding", None)
    if unit and unit not in UNITS:
        raise InputError(f"trace_columns: unit {shown(unit)} is unknown; choose from {', '.join(UNITS)}")
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        raise InputError(f"trace_columns: encoding {shown(encoding)} is unknown; give one such as cp1251") from None
    if len(set(chosen.values())) < len(chosen):
        raise InputError("trace_columns: one column is given two roles; give each role its own")
    return Options(chosen, unit, encoding)


def find_layout(path: str, lines: list[str], chosen: dict[str, str]) -> Layout:
    """`lines` is the start of the file."""
    by_position = {role: int(column[:9]) - 1 for role, column in chosen.items() if column.isdecimal()}
    for start, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            cells = _cells(line.lstrip("# "), delimiter)
            if _could_be_header(cells, lines[start + 1 :], delimiter):
                columns = _named_columns(f"{path}, line {start + 1}", cells, chosen, by_position)
                if columns:
                    return Layout(delimiter, start + 1, cells, columns)
    if {"time", "file"} <= by_position.keys() and len(by_position) == len(chosen):
        return _headless(path, lines, by_position)
    first = next((number for number, line in enumerate(lines) if line.strip()), None)
    if first is None:
        raise InputError(f"trace: {path} is empty; give a log with a time and a file in each row")
    wanted = " and ".join(
        shown(chosen[role]) if role in chosen else f"a {role} column"
        for role in _NAMES
        if role != "user" or role in chosen
    )
    raise InputError(
        f"trace: {path}, line {first + 1}: found no header with {wanted} in {shown(lines[first].strip())}; {_HOW}"
    )


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(rows_of([line], delimiter), (0, []))[1]
    except csv.Error:
        return []


def _could_be_header(cells: list[str], later: list[str], delimiter: str) -> bool:
    if len(cells) < 2:
        return False
    # A title such as "Requests by time and file" also names columns, but the next line has another shape.
    following = next((line for line in later if line.strip()), None)
    return delimiter != " " or following is None or len(_cells(following, " ")) == len(cells)


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _named_columns(
    where: str, cells: list[str], chosen: dict[str, str], by_position: dict[str, int]
) -> dict[str, int] | None:
    """The columns, if these cells are the header."""
    names = [_plain(cell) for cell in cells]
    found = {
        role: [i for i, name in enumerate(names) if name in ((_plain(chosen[role]),) if role in chosen else usual)]
        for role, usual in _NAMES.items()
        if role not in by_position
    }
    if {"time", "file"} <= chosen.keys() and "user" not in chosen:
        del found["user"]  # the columns were listed, and user is not among them
    needed = [role for role in found if role != "user" or role in chosen]
    if not needed or not all(found[role] for role in needed):
        return None
    for role, places in found.items():
        if len(places) > 1:
            both = " and ".join(shown(cells[place]) for place in places)
            raise InputError(f"trace: {where}: {both} could each be the {role} column; {_HOW}")
    return by_position | {role: places[0] for role, places in found.items() if places}


def _headless(path: str, lines: list[str], columns: dict[str, int]) -> Layout:
    def is_data(line: str, delimiter: str) -> bool:
        cells = _cells(line, delimiter)
        return len(cells) > max(columns.values()) and re.match(r"[-+.]?\d", cells[columns["time"]]) is not None

    delimiter = max(_DELIMITERS, key=lambda each: sum(is_data(line, each) for line in lines))
    start = next((number for number, line in enumerate(lines) if is_data(line, delimiter)), None)
    if start is None:
        raise InputError(
            f"trace: {path}, line 1 on: no row has {max(columns.values()) + 1} columns with a time in column "
            f"{columns['time'] + 1}; check trace_columns"
        )
    # A line above with a number in a cell is a broken row, not a title: start there, and it gets its error.
    for number, line in enumerate(lines[:start]):
        cells = _cells(line, delimiter)
        if (
            not line.startswith("#")
            and any(cell.isdecimal() for cell in cells)
            and (delimiter != " " or cells[0].isdecimal())
        ):
            return Layout(delimiter, number, None, columns)
    return Layout(delimiter, start, None, columns)
