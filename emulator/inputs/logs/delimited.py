"""Delimited text, as logs are published and as spreadsheets save them."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from operator import itemgetter

from emulator.errors import InputError, shown
from emulator.inputs.logs import columns as naming
from emulator.inputs.logs.columns import HOW, Columns
from emulator.inputs.logs.options import NO_COLUMN, Options
from emulator.inputs.logs.source import ROWS_AT_ONCE, LogRows, Source
from emulator.inputs.logs.table import TableReader

_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "::": "::", "|": "bars", " ": "spaces"}
_SPACED_CELL = re.compile(r'"([^"]*)"|(\d{4}-\d\d-\d\d \d\d?:\d\d\S*(?: [AP]M\b)?|\S+)')
_REMARKS = "are comments or repeat the header"


def _split(lines: Iterable[str], delimiter: str, width: int = 0) -> Iterator[list[str]]:
    if delimiter == " ":
        return (_spaced(line, width) for line in lines)
    if delimiter in ("::", "\t"):  # a line is a row here, whatever quotes it has
        return (_quoted(line, delimiter) if '"' in line else line.split(delimiter) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _spaced(line: str, width: int) -> list[str]:
    """A date and its time are one cell, unless the header has a name for each."""
    if '"' not in line and len(cells := line.split()) == width:
        return cells
    return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]


def _quoted(line: str, delimiter: str) -> list[str]:
    """Quotes that are well formed within the line are taken off. Any others are part of their cell."""
    try:
        if len(delimiter) == 1:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        pass
    return line.split(delimiter)


def _cells(line: str, delimiter: str, width: int = 0) -> list[str]:
    try:
        return [cell.strip() for cell in next(_split([line], delimiter, width), [])]
    except csv.Error:
        return []


class Delimited(TableReader):
    title = "delimited text"

    @staticmethod
    def suits(source: Source) -> bool:
        return True

    def rows(self) -> Iterator[LogRows]:
        delimiter, start = self._find_layout()
        self.title = f"text with {_DELIMITERS[delimiter]} between cells"
        above = self.source.top[: start - bool(self._header)]
        if skipped := [str(number) for number, line in enumerate(above, 1) if line.strip(" \t,;")]:
            self.source.notes.append(f"Line {', '.join(skipped)} of {self.source.path} was taken as a title or header.")
        self._least = max(max(places) for places in self._places.values()) + 1
        self._width = max((i + 1 for i, name in enumerate(self._header) if name), default=0)
        # How a blank row or a repeated header starts.
        self._odd_starts = {
            "",
            " ",
            *self._header[:1],
            *self.source.top[start - 1].split(delimiter)[: bool(self._header)],
        }
        lines, done = islice(self.source.lines(), start, None), start
        while batch := list(islice(lines, ROWS_AT_ONCE)):
            numbers, rows = self._split_batch(batch, lines, delimiter, done)
            done += len(batch)
            yield self.take(*self._regular(numbers, rows))

    def _split_batch(
        self, batch: list[str], later: Iterator[str], delimiter: str, done: int
    ) -> tuple[Sequence[int], list[list[str]]]:
        """Each row's line, and its cells. A quoted cell may go on into `later` lines, which then join the batch."""
        try:
            rows = list(_split(batch, delimiter, self._width))
            if len(rows) == len(batch):
                return range(done + 1, done + 1 + len(batch)), rows
        except csv.Error:
            pass

        def with_later() -> Iterator[str]:
            yield from (line + "\n" for line in batch[:])
            for line in later:
                batch.append(line)
                yield line + "\n"

        reader = csv.reader(with_later(), delimiter=delimiter, skipinitialspace=True, strict=True)
        numbers, rows = [], []
        try:
            while reader.line_num < len(batch):
                numbers.append(done + reader.line_num + 1)
                rows.append(next(reader))
        except csv.Error as error:
            raise self.source.error(numbers[-1], f"the quotes are broken ({error}); fix the row") from None
        return numbers, rows

    def _regular(self, numbers: Sequence[int], rows: list[list[str]]) -> tuple[Sequence[int], list[list[str]]]:
        """Without blank lines, comments and repeated headers. A row of another width is an error."""
        even = self._width >= self._least and set(map(len, rows)) == {self._width}
        if even and self._odd_starts.isdisjoint(map(itemgetter(0), rows)):
            return numbers, rows
        kept_numbers, kept = [], []
        for number, row in zip(numbers, rows, strict=True):
            cells, width = [cell.strip() for cell in row], max(self._width, self._least)
            if cells == self._header or (cells and cells[0].startswith("#") and len(cells) < width):
                self.left_out[_REMARKS] += 1
            elif any(cells):
                width = self._width = max(self._width or len(cells), self._least)
                if len(cells) < width or any(cells[width:]):
                    raise self.source.error(
                        number,
                        f"the row has {len(cells)} columns where {width} are expected; "
                        "fix or remove it, and quote any cell that holds the delimiter",
                    )
                kept_numbers.append(number)
                kept.append(cells)
        return kept_numbers, kept

    def _find_layout(self) -> tuple[str, int]:
        """The delimiter, and the line from 0 at which the data starts."""
        lines, options = self.source.top, self.source.options
        given = {
            role: naming.positions(column) for role, column in options.columns.items() if column.lower() != NO_COLUMN
        }
        by_position = {role: places for role, places in given.items() if places}
        all_by_position = set(naming.roles_of(options)) <= by_position.keys()
        nearest: tuple[list[str], int] | None = None
        for start, line in enumerate(lines):
            for delimiter in _DELIMITERS:
                cells = _cells(line.lstrip("# "), delimiter)
                if not _could_be_header(cells, lines[start + 1 :], delimiter):
                    continue
                try:
                    columns = naming.named_columns(cells, options)
                    named = (
                        columns.keys() - by_position.keys()
                        if not all_by_position
                        else _is_header(cells, by_position, options)
                    )
                except naming.AmbiguousError as error:
                    if start and _is_data(lines[start - 1], delimiter):
                        continue
                    raise self.source.error(start + 1, str(error)) from None
                if named and not naming.lacking(columns, options):
                    self._header = cells
                    self.use(cells, start + 1, columns)
                    return delimiter, start + 1
                if named and nearest is None:
                    nearest = cells, start + 1
        if all_by_position:
            self._header = []
            self.use([], 1, by_position)
            return self._headless(by_position)
        first = next((number for number, line in enumerate(lines) if line.strip()), None)
        if first is None:
            raise InputError(f"trace: {self.source.path} is empty; give a log with a time and a file in each row")
        columns = naming.named_columns(nearest[0], options) if nearest else {}
        number = nearest[1] if nearest else first + 1
        wanted = " and ".join(naming.lacking(columns, options) or ["the columns' names"])
        raise self.source.error(number, f"found no header with {wanted} in {shown(lines[number - 1].strip())}; {HOW}")

    def _headless(self, columns: Columns) -> tuple[str, int]:
        lines, last = self.source.top, max(map(max, columns.values()))

        def is_data(line: str, delimiter: str) -> bool:
            cells = _cells(line, delimiter)
            return len(cells) > last and ("time" not in columns or _starts_as_time(cells[columns["time"][0]]))

        delimiter = max(_DELIMITERS, key=lambda each: sum(is_data(line, each) for line in lines))
        start = next((number for number, line in enumerate(lines) if is_data(line, delimiter)), None)
        if start is None:
            time = f" with a time in column {columns['time'][0] + 1}" if "time" in columns else ""
            raise InputError(
                f"trace: {self.source.path}, line 1 on: no row has {last + 1} columns{time}; check trace_columns"
            )
        # A line above with a number in a cell is a broken row, not a title: start there, and it gets its error.
        return delimiter, next((number for number in range(start) if _is_data(lines[number], delimiter)), start)


def _starts_as_time(cell: str) -> bool:
    return re.match(r"[-+.[]?\d|[A-Za-z]{3,9}\.?,? +(?:[A-Za-z]{3} +)?\d\d?\b.*\d{4}", cell) is not None


def _is_data(line: str, delimiter: str) -> bool:
    cells = _cells(line, delimiter)
    return not line.startswith("#") and any(map(str.isdecimal, cells[:1] if delimiter == " " else cells))


def _is_header(cells: list[str], columns: Columns, options: Options) -> bool:
    """Where positions say all that is needed, a header still gives the user and the time's unit."""
    if max(map(max, columns.values())) >= len(cells) or any(cell[:1].isdecimal() for cell in cells):
        return False
    try:
        return bool(naming.named_columns(cells, options._replace(columns={})))
    except naming.AmbiguousError:
        return True


def _could_be_header(cells: list[str], later: list[str], delimiter: str) -> bool:
    if len(cells) < 2:
        return False
    # A title such as "Requests by time and file" also names columns, but the next line has another shape.
    following = next((line for line in later if line.strip()), None)
    return delimiter != " " or following is None or len(_cells(following, " ", len(cells))) == len(cells)
