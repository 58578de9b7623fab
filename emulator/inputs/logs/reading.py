"""From a log of any format to its requests in time order. No row is dropped without a word."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from emulator.coding.rows import Array
from emulator.errors import InputError, shown
from emulator.inputs.compressed import blocks_of
from emulator.inputs.logs.bare import Ids, OracleGeneral
from emulator.inputs.logs.delimited import Delimited
from emulator.inputs.logs.json_lines import JsonLines
from emulator.inputs.logs.options import Options, parse_options
from emulator.inputs.logs.source import LogRows, Reader, Source
from emulator.inputs.logs.times import Clock, TimeError
from emulator.inputs.logs.web import AccessLog, Squid, W3c
from emulator.inputs.scenario import MOST_FILES
from emulator.network.control import Progress

# The first that suits a log's start reads it.
FORMATS: dict[str, type[Reader]] = {
    "oraclegeneral": OracleGeneral,
    "jsonl": JsonLines,
    "w3c": W3c,
    "apache": AccessLog,
    "nginx": AccessLog,
    "squid": Squid,
    "ids": Ids,
    "csv": Delimited,
}
MOST_BYTES = 1 << 30
NO_USER = -1
_NOBODY = {"", "-", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "\\N"}
_LARGEST_FILE = 1 << 40
# Not with points: 512.000 is also how a program prints 512.
_IN_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,'\s])\d{3}(?:\1\d{3})*")


class Log(NamedTuple):
    """The rows that were held, in time order. Users and files are positions in the lists of ids.

    `counts`, `firsts` and `sizes` are by file, over all rows that were read: how many, the rank of the first, and the
    largest size. Without `has_times`, the times only number the rows.
    """

    times: Array
    users: Array
    files: Array
    user_ids: list[str]
    file_ids: list[str]
    counts: Array
    firsts: Array
    sizes: Array
    has_times: bool
    cut_short: bool
    has_sizes: bool


def read_log(
    path: str,
    trace_columns: str | None,
    with_sizes: bool,
    may_stop: bool,
    progress: Progress,
    notes: list[str],
    held: int | None = None,
    only: Array | None = None,
) -> Log:
    """With `may_stop`, a log beyond the limits is read up to them. With `held`, only so many of the earliest rows are
    kept. With `only`, just the files that it marks count towards that, and other rows among them lose their users.
    """
    options = parse_options(trace_columns, FORMATS, with_sizes)
    while True:
        own_notes: list[str] = []
        reading = _Reading(path, options, may_stop, own_notes, held, only)
        if log := reading.run(progress):
            notes += [reading.summary(), *own_notes]
            return log
        options = options._replace(dates="mdy")


def gives_sizes(path: str, trace_columns: str | None) -> bool:
    """Whether the log's first rows have sizes that can be read. Any other fault shows when it is read whole."""
    try:
        return _Reading(path, parse_options(trace_columns, FORMATS, True), False, [], None, None).starts_with_sizes()
    except InputError:
        return False


class _Numbering(dict[Any, int]):
    """Numbers ids as they come. Each spelling is tidied once, and spellings that differ only in that are one id."""

    def __init__(self, nobody: set[str]) -> None:
        self.ids: list[str] = []
        self._nobody = nobody

    def __missing__(self, written: Any) -> int:
        tidy = unicodedata.normalize("NFC", str(written).strip())
        if tidy in self._nobody:
            number = NO_USER
        elif isinstance(written, str) and tidy != written:
            number = self[tidy]
        else:
            number = len(self.ids)
            self.ids.append(tidy)
        self[written] = number
        return number

    def of(self, column: Sequence[Any]) -> Array:
        return np.fromiter(map(self.__getitem__, column), np.int64, len(column))


class _Reading:
    def __init__(
        self, path: str, options: Options, may_stop: bool, notes: list[str], held: int | None, only: Array | None
    ) -> None:
        self._path, self._may_stop, self._notes, self._held, self._only = path, may_stop, notes, held, only
        self._files, self._users = _Numbering({""}), _Numbering(_NOBODY)
        self._source = Source(path, self._blocks(), options, notes)
        kind = FORMATS[options.format] if options.format else next(f for f in FORMATS.values() if f.suits(self._source))
        self._reader = kind(self._source)
        self._clock: Clock | None = None
        # By file: how many rows, the largest size, and the time and position of the first.
        self._counts, self._sizes, self._first_rows = (np.zeros(0, np.int64) for _ in range(3))
        self._first_times = np.zeros(0)
        self._parts: list[tuple[Array, Array, Array]] = []
        self._rows = self._nameless = self._holding = 0
        self._span, self._too_late, self._thinned = (np.inf, -np.inf), np.inf, False
        self._first: tuple[int, str] = (0, "")

    def run(self, progress: Progress) -> Log | None:
        """None if dates that were read with the day first turn out to have the month first."""
        for rows in self._reader.rows():
            if len(rows.files):
                undecided = self._clock is None or len(self._clock.open_orders) == 2
                self._add(rows)
                if undecided and self._clock and self._clock.open_orders == {"mdy"} and not self._source.options.dates:
                    return None
                progress(f"reading the log: {self._rows:,} rows", 0, 0)
        self._check_whole()
        self._note_what_is_odd()
        times, users, files = self._earliest()
        count = len(self._files.ids)
        firsts = np.argsort(np.lexsort((self._first_rows[:count], self._first_times[:count])))
        by_file = self._counts[:count], firsts, self._sizes[:count]
        facts = bool(self._clock), self._source.cut_short, self._reader.has_sizes
        return Log(times, users, files, self._users.ids, self._files.ids, *by_file, *facts)

    def starts_with_sizes(self) -> bool:
        for rows in self._reader.rows():
            if len(rows.files):
                return (sizes := self._size_column(rows)) is not None and bool(sizes.any())
        return False

    def summary(self) -> str:
        columns = ", ".join(f"{role} = {name}" for role, name in self._reader.columns.items())
        users = f"{len(self._users.ids) + self._nameless:,} users" + (" among the rows held" if self._thinned else "")
        words = f"Read {self._path} as {self._reader.title} ({columns}): {self._rows:,} rows, "
        words += f"{users if 'user' in self._reader.columns else 'no users'}, {len(self._files.ids):,} files"
        if self._clock is None:
            return words + ", and no times."
        first, span = self._clock.since_1970(self._span[0]), timedelta(seconds=round(self._span[1] - self._span[0], 3))
        start = f"{self._span[0]:,.9g} s" if first is None else f"{_EPOCH + timedelta(seconds=first):%Y-%m-%d %H:%M:%S}"
        return f"{words}. The times are {self._clock.description}; the first is {start}, and they span {span}."

    def _blocks(self) -> Iterator[bytes]:
        size = 0
        for block in blocks_of("trace", self._path):
            size += len(block)
            crowded = self._may_stop and len(self._files.ids) > MOST_FILES and self._rows >= (self._held or 0)
            if size > MOST_BYTES or crowded:
                if not self._may_stop:
                    raise InputError(
                        f"trace: {self._path} is over the limit of {MOST_BYTES >> 20:,} MiB; give requests, and only "
                        "its start is read"
                    )
                self._source.cut_short = True
                return
            yield block

    def _add(self, rows: LogRows) -> None:
        times, files = self._times(rows), self._files.of(rows.files)
        if files.min() < 0:
            raise self._source.error(
                rows.lines[int(files.argmin())], "the file is empty; fill it in, or remove the row"
            )
        self._count(files, times, self._size_column(rows))
        self._span = min(self._span[0], times.min()), max(self._span[1], times.max())
        self._rows += len(files)
        kept, users = times < self._too_late, np.full(len(files), NO_USER)
        named = kept if self._only is None else kept & self._only[files]
        if rows.users is not None:
            users[named] = self._users.of(rows.users if named.all() else list(compress(rows.users, named.tolist())))
            self._nameless += int((users[named] == NO_USER).sum())
        self._parts.append((times[kept], users[kept], files[kept]))
        self._holding += int(named.sum())
        if self._held and self._holding > 2 * self._held:
            self._thin(self._held)

    def _times(self, rows: LogRows) -> Array:
        if rows.times is None:
            return np.arange(self._rows, self._rows + len(rows.files), dtype=np.float64)
        if self._clock is None:
            options = self._source.options
            self._clock = Clock(options.unit or self._reader.unit, options.dates)
            self._first = rows.lines[0], str(rows.times[0]).strip()
        try:
            return self._clock.seconds(rows.times)
        except TimeError as error:
            text = shown(str(rows.times[error.position]).strip())
            raise self._source.error(rows.lines[error.position], f"the time {text} {error}") from None

    def _size_column(self, rows: LogRows) -> Array | None:
        if rows.sizes is None or isinstance(rows.sizes, np.ndarray):
            return rows.sizes
        sizes = {}
        for text in dict.fromkeys(rows.sizes):
            digits = re.sub(r"\D", "", text) if _IN_THOUSANDS.fullmatch(text.strip()) else text.strip()
            number = re.fullmatch(r"(\d{1,13})(?:\.0*)?", digits)
            if text.strip() not in _NOBODY and (number is None or int(number[1]) > _LARGEST_FILE):
                line = rows.lines[rows.sizes.index(text)]
                fix = "write it in plain digits, or give file_size a number of bytes"
                raise self._source.error(line, f"the size {shown(text)} is no whole number of bytes up to 1 TiB; {fix}")
            sizes[text] = int(number[1]) if number else 0
        return np.array([sizes[text] for text in rows.sizes])

    def _count(self, files: Array, times: Array, sizes: Array | None) -> None:
        if (more := len(self._files.ids) - len(self._counts)) > 0:
            room = (0, more + len(self._counts))
            self._counts, self._sizes, self._first_rows = (
                np.pad(a, room) for a in (self._counts, self._sizes, self._first_rows)
            )
            self._first_times = np.pad(self._first_times, room, constant_values=np.inf)
        np.add.at(self._counts, files, 1)
        if sizes is not None:
            np.maximum.at(self._sizes, files, sizes)
        earlier = np.flatnonzero(times < self._first_times[files])
        earlier = earlier[np.argsort(times[earlier], kind="stable")]
        firsts = earlier[np.unique(files[earlier], return_index=True)[1]]
        self._first_times[files[firsts]], self._first_rows[files[firsts]] = times[firsts], self._rows + firsts

    def _earliest(self) -> tuple[Array, Array, Array]:
        times, users, files = (np.concatenate(column) for column in zip(*self._parts, strict=True))
        order, end = np.argsort(times, kind="stable"), self._held
        if self._only is not None and self._held:
            end = 1 + int(np.searchsorted(np.cumsum(self._only[files[order]]), self._held))
        order = order[:end]
        return times[order], users[order], files[order]

    def _thin(self, held: int) -> None:
        """Keep the earliest rows, and forget the users that only later ones had."""
        times, users, files = self._earliest()
        earlier_ids, self._users = self._users.ids, _Numbering(_NOBODY)
        users = self._users.of(["" if user == NO_USER else earlier_ids[user] for user in users.tolist()])
        self._parts, self._holding, self._too_late, self._thinned = [(times, users, files)], held, times[-1], True
        self._nameless = int((users == NO_USER).sum()) * ("user" in self._reader.columns)

    def _check_whole(self) -> None:
        if not self._rows:
            causes = " and ".join(f"{count:,} {cause}" for cause, count in self._reader.left_out.items() if count)
            found = f"has no rows left, since {causes}" if causes else "has a header but no rows"
            raise InputError(f"trace: {self._path} {found}; give a log with at least one request")
        line, text = self._first
        if self._clock and len(self._clock.open_orders) == 2:
            raise self._source.error(
                line,
                f"the time {shown(text)} could have the day or the month first, as could all the others; "
                "add dates=dmy or dates=mdy to trace_columns",
            )
        if self._clock and self._clock.could_be_days:
            raise InputError(
                f"trace: {self._path}, line {line} on: times such as {text} could be seconds, or the day "
                "numbers of a spreadsheet's dates; add unit=s or unit=days to trace_columns"
            )

    def _note_what_is_odd(self) -> None:
        path, notes = self._path, self._notes
        notes += [
            f"{n:,} lines of {path} are left out: they {cause}." for cause, n in self._reader.left_out.items() if n
        ]
        if "user" not in self._reader.columns:
            notes.append(f"{path} has no user column, so each request is a new user.")
        elif self._nameless:
            notes.append(f"{self._nameless:,} rows of {path} name no user (NA, - or empty), so each is a new user.")
        if self._source.cut_short:
            notes.append(
                f"{path} goes on, but only its first {self._rows:,} rows were read. "
                "The most requested files, and their popularity, are those of these rows."
            )


_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
