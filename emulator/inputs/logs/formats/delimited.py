"""Delimited text, as logs are published and as spreadsheets save them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from operator import itemgetter

from emulator.errors import InputError, shown
from emulator.inputs.logs import columns as naming
from emulator.inputs.logs.columns import HOW, UNNAMED, Columns
from emulator.inputs.logs.formats.spaced import UNCLEAR, spaced_cells
from emulator.inputs.logs.losses import REMARKS
from emulator.inputs.logs.options import NO_COLUMN, LogOptions
from emulator.inputs.logs.roles import Cells, likeliest_place, named_roles
from emulator.inputs.logs.source import RULE, LogRows, Source, in_batches, is_banner
from emulator.inputs.logs.table import LEFT_OFF, TableReader, cells_of
from emulator.inputs.text import check_is_text

_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "::": "::", "|": "bars", "│": "bars", " ": "spaces"}
_MOST_LINES_OF_A_ROW = 100
TOTALS = re.compile(
    r"(?i)\W*(?:(?:grand|sub) ?)?(?:tota+l[est]?|sum(?:me|a)?|somme|gesamt\w*|average|count|итого|合[計计])\b"
)
# This stands for a row whose empty cell cannot be told.
_UNCLEAR_ROW = ["\0"]


def _split(lines: Iterable[str], delimiter: str, width: int = 0, header: str = "") -> Iterator[list[str]]:
    if delimiter == " ":
        return ((spaced_cells(line, width, header) or _UNCLEAR_ROW) if line.strip() else [] for line in lines)
    if delimiter in ("::", "\t"):  # A line is a row here, whatever quotes it has.
        return (_quoted(line, delimiter) if '"' in line else line.split(delimiter) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _quoted(line: str, delimiter: str) -> list[str]:
    """Quotes that are well formed within the line are taken off. Any others are part of their cell."""
    try:
        if len(delimiter) == 1:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        pass
    return line.split(delimiter)


def _cells(line: str, delimiter: str, width: int = 0, header: str = "") -> list[str]:
    try:
        return [cell.strip() for cell in next(_split([line], delimiter, width, header), [])]
    except csv.Error:
        return []


class Delimited(TableReader):
    title = "delimited text"

    @classmethod
    def suits(cls, source: Source) -> bool:
        return True

    def rows(self) -> Iterator[LogRows]:
        source = self.source
        delimiter, start, self._names = self._find_layout()
        self.title = f"text with {_DELIMITERS[delimiter]} between cells"
        above = source.top[: start - bool(self._names)]
        if skipped := [
            str(number) for number, line in enumerate(above, 1) if line.strip(" \t,;") and not re.fullmatch(RULE, line)
        ]:
            source.shared.notes.append(f"Line {', '.join(skipped)} of {source.path} was taken as a title or header.")
        self._width = max((i + 1 for i, name in enumerate(self._names) if name), default=0)
        self._width = max(self._width or self._usual_width(delimiter, start), self._last_given() + 1)
        self.use(self._names or [f"{UNNAMED}{place + 1}" for place in range(self._width)], start + (not self._names))
        # A blank row or a repeated header starts with one of these.
        self._odd_starts = {"", " ", *self._names[:1], *source.top[start - 1].split(delimiter)[: bool(self._names)]}
        self._header_text = source.top[start - 1] if self._names else ""
        if re.fullmatch(RULE, "".join(source.top[start : start + 1])):
            start += 1
        lines, done, totals = islice(source.lines(), start, None), start, list[int]()
        for batch in in_batches(lines):
            numbers, rows = self._split_batch(batch, lines, delimiter, done)
            end = self._end_of_requests(rows)
            if end and totals:
                source.broken(totals[0], "the row looks like totals, but requests follow it", "remove it")
            totals += [number for number, row in zip(numbers[end:], rows[end:], strict=True) if self._has_totals(row)]
            done += len(batch)
            source.leave_out(REMARKS, sum(is_banner(" ".join(row)) for row in rows[end:]))
            yield self.take(*self._regular(numbers[:end], rows[:end]))
        source.leave_out("are totals at the end of the table", len(totals))

    def _end_of_requests(self, rows: list[list[str]]) -> int:
        """Return where a batch's last rows begin that are blank, remarks or totals."""
        end = len(rows)
        while end and (not (text := " ".join(rows[end - 1]).strip()) or self._is_footer(text, rows[end - 1])):
            end -= 1
        return end

    def _is_footer(self, text: str, row: list[str]) -> bool:
        return (is_banner(text) and not text.startswith(("#", "//"))) or self._has_totals(row)

    def _has_totals(self, row: list[str]) -> bool:
        """A row of totals has a label or a number, and lacks a time or a file. Without a label it lacks both."""
        places = (likeliest_place(self._header, self.source.options, role) for role in ("time", "file"))
        time, file = (None if place is None else "".join(row[place : place + 1]).strip() for place in places)
        lacks_a_time = time is not None and not _starts_as_time(time) and not re.match(r"\d\d?:", time)
        if any(TOTALS.match(cell) for cell in row) and not is_banner(" ".join(row)):
            return lacks_a_time or not file
        return lacks_a_time and not file and any(cell.strip()[:1].isdecimal() for cell in row)

    def _usual_width(self, delimiter: str, start: int) -> int:
        """Return the most cells that two of the first rows have, since others may leave off empty ones."""
        rows = (_cells(line, delimiter) for line in self.source.top[start:] if not is_banner(line))
        widths = Counter(len(cells) for cells in rows if any(cells))
        return max((width for width, count in widths.items() if count > 1), default=next(iter(widths), 0))

    def _last_given(self) -> int:
        return max(map(max, naming.given_columns(self._names, self.source.options).values()), default=0)

    def _split_batch(
        self, batch: list[str], later: Iterator[str], delimiter: str, done: int
    ) -> tuple[Sequence[int], list[list[str]]]:
        """Return each row's line and its cells. A quoted cell may go on into `later` lines, which join the batch."""
        try:
            rows = list(_split(batch, delimiter, self._width, self._header_text))
            if len(rows) == len(batch):
                return range(done + 1, done + 1 + len(batch)), rows
        except csv.Error:
            pass

        def lines_from(first: int) -> Iterator[str]:
            for at in range(first, first + _MOST_LINES_OF_A_ROW):
                batch.extend(islice(later, at == len(batch)))
                yield from (line + "\n" for line in batch[at : at + 1])

        numbers, rows, at = [], [], 0
        while at < len(batch):
            reader = csv.reader(lines_from(at), delimiter=delimiter, skipinitialspace=True, strict=True)
            try:
                row = next(reader)
                # Two stray quotes would take all the rows between them for one cell.
                if sum(line.count(delimiter) == self._width - 1 for line in batch[at : at + reader.line_num]) > 1:
                    raise csv.Error("they span several rows")
            except csv.Error as error:
                self.source.unread(done + at + 1, batch[at], f"the quotes are broken ({error})", "fix the row")
                at += 1
                continue
            numbers.append(done + at + 1)
            rows.append(row)
            at += reader.line_num
        return numbers, rows

    def _regular(self, numbers: Sequence[int], rows: list[list[str]]) -> tuple[Sequence[int], Cells]:
        """Drop blank lines, comments, repeated headers and broken rows, and give the rest one width."""
        width, full = self._width, max(self._width, len(self._names))
        if set(map(len, rows)) == {width} == {full} and self._odd_starts.isdisjoint(map(itemgetter(0), rows)):
            return numbers, cells_of(rows)
        kept_numbers, kept = [], []
        for number, row in zip(numbers, rows, strict=True):
            if not any(cells := [cell.strip() for cell in row]):
                continue
            is_even = len(cells) >= width and not any(cells[width:])
            if row is _UNCLEAR_ROW:
                self.source.broken(number, *UNCLEAR)
            elif cells == self._names or (not is_even and is_banner(" ".join(cells))):
                self.source.leave_out(REMARKS)
            elif len(cells) < self.least or any(cells[width:]):
                words = f"the row has {len(cells)} columns where {width} are expected"
                self.source.broken(number, words, "fix or remove it, and quote any cell that holds the delimiter")
            else:
                if not is_even:
                    self.source.odd(number, LEFT_OFF)
                kept_numbers.append(number)
                kept.append(cells + [""] * (full - len(cells)))
        return kept_numbers, cells_of(kept)

    def _find_layout(self) -> tuple[str, int, list[str]]:
        """Return the delimiter, the line from 0 at which the data starts, and the header if there is one."""
        lines, options = self.source.top, self.source.options
        given = {
            role: naming.positions(column) for role, column in options.columns.items() if column.lower() != NO_COLUMN
        }
        by_position = {role: places for role, places in given.items() if places}
        all_by_position = set(naming.roles_of(options)) <= by_position.keys()
        nearest: tuple[set[str], int] | None = None
        for start, line in enumerate(lines):
            for delimiter in _DELIMITERS:
                cells = _cells(line.lstrip("# "), delimiter)
                if not _could_be_header(line, cells, lines[start + 1 :], delimiter):
                    continue
                try:
                    roles = named_roles(cells, options)
                except naming.AmbiguousError as error:
                    if start and _is_data(lines[start - 1], delimiter):
                        continue
                    raise self.source.error(start + 1, str(error)) from None
                named = _is_header(cells, by_position, options) if all_by_position else roles - by_position.keys()
                if named and not naming.lacking(roles, options):
                    return delimiter, start + 1, cells
                if named and nearest is None and not any(cell[:1].isdecimal() for cell in cells):
                    nearest = roles, start + 1
        if all_by_position:
            return *self._headless(by_position), []
        first = next((number for number, line in enumerate(lines) if line.strip()), 0)
        check_is_text("trace", self.source.path, self.source.opening)
        roles, number = nearest or (set(), first + 1)
        wanted = " and ".join(naming.lacking(roles, options) or ["the columns' names"])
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


def _is_header(cells: list[str], columns: Columns, options: LogOptions) -> bool:
    """Where positions say all that is needed, a header still gives the user and the time's unit."""
    if max(map(max, columns.values())) >= len(cells) or any(cell[:1].isdecimal() for cell in cells):
        return False
    return bool(named_roles(cells, options._replace(columns={})))


def _could_be_header(line: str, cells: list[str], later: list[str], delimiter: str) -> bool:
    if len(cells) < 2:
        return False
    # A title such as "Requests by time and file" also names columns, but the next line has another shape.
    following = next((line for line in later if line.strip() and not re.fullmatch(RULE, line)), None)
    return delimiter != " " or following is None or len(_cells(following, " ", len(cells), line)) == len(cells)
