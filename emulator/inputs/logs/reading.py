"""From a log of any format to its requests in time order. No row is dropped without a word."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np
from xxhash import xxh3_128

from emulator.control import Progress
from emulator.errors import InputError, shown
from emulator.inputs.logs import cells, paths
from emulator.inputs.logs.account import ReadingNotes
from emulator.inputs.logs.formats.registry import FORMATS, reader_for
from emulator.inputs.logs.formats.wrappers import unwrapped
from emulator.inputs.logs.gathering import Gathering
from emulator.inputs.logs.losses import REMARKS
from emulator.inputs.logs.options import LogOptions, parse_options
from emulator.inputs.logs.parts import OverTheLimit, Part, Unpacking
from emulator.inputs.logs.paths import Trace
from emulator.inputs.logs.pipes import Pipes
from emulator.inputs.logs.source import LogContext, LogRows, Reader, Source, is_banner
from emulator.inputs.logs.times import TimeParser
from emulator.inputs.logs.watched import with_stretches
from emulator.inputs.scenario import MOST_FILES, Scenario
from emulator.kernels.arrays import Array

MOST_BYTES = 1 << 30
# Once so much has been read, the size of all is checked.
_SMALL = 2 << 20


class LogKeys(NamedTuple):
    """`LogKeys` are the scenario's keys that say where a log is, and how it is written."""

    trace: Trace
    trace_columns: str | None = None
    log_format: str | None = None
    has_viewings: bool = False

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        assert scenario.trace is not None
        return cls(scenario.trace, scenario.trace_columns, scenario.log_format, scenario.segment is not None)

    def options(self, with_sizes: bool) -> LogOptions:
        return parse_options(self.trace_columns, self.log_format, FORMATS, with_sizes)._replace(
            with_watched=self.has_viewings
        )


class Log(NamedTuple):
    """A `Log` has the rows that were held, in time order. Users and files are positions in the lists of ids.

    `counts`, `firsts` and `sizes` are by file, over all rows that were read: how many, the rank of the first, and the
    largest size. Without `has_times`, the times only number the rows. If they are viewings, `stretches` has each one's
    seconds watched, or NaN, and its seconds skipped. Only a log of segments shows the `bitrate`.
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
    stretches: Array | None
    bitrate: float | None = None

    @property
    def watched(self) -> Array:
        assert self.stretches is not None
        return self.stretches[:, 0]

    def at(self, rows: Array) -> Self:
        stretches = None if self.stretches is None else self.stretches[rows]
        return self._replace(
            times=self.times[rows], users=self.users[rows], files=self.files[rows], stretches=stretches
        )

    def counted_anew(self) -> Self:
        """Take `counts` and `firsts` from the rows that it has now."""
        counts, firsts = counts_of(self.files, len(self.file_ids))
        return self._replace(counts=counts, firsts=firsts)


def counts_of(files: Array, ids: int) -> tuple[Array, Array]:
    """Return how often each id comes, and its first row."""
    firsts = np.full(ids, len(files))
    seen, first_rows = np.unique(files, return_index=True)
    firsts[seen] = first_rows
    return np.bincount(files, minlength=ids), firsts


def read_log(
    keys: LogKeys,
    pipes: Pipes,
    with_sizes: bool,
    may_stop: bool,
    progress: Progress,
    notes: list[str],
    held: int | None = None,
    only: Array | None = None,
) -> Log:
    """With `may_stop`, a log beyond the limits is read up to them. `held` and `only` are as for `Gathering`."""
    options = keys.options(with_sizes)
    while not (log := _Reading(keys.trace, pipes, options, may_stop, held, only).run(progress, notes)):
        options = options._replace(dates="mdy")
    return log


def gives_sizes(keys: LogKeys, pipes: Pipes, may_stop: bool) -> bool:
    """Say whether the log's first rows have sizes that can be read. Any other fault shows when it is read whole."""
    with suppress(InputError):
        for rows, _ in _Reading(keys.trace, pipes, keys.options(True), may_stop, None, None).batches():
            return bool(np.any(rows.sizes))
    return False


class _Reading:
    def __init__(
        self, trace: Trace, pipes: Pipes, options: LogOptions, may_stop: bool, held: int | None, only: Array | None
    ) -> None:
        self._title, self._may_stop, self._held = paths.title(trace), may_stop, held
        self._shared = LogContext(options, Unpacking(trace, pipes, options.member, MOST_BYTES, must_fit=not may_stop))
        self._gathering = Gathering(held, only)
        self._account = ReadingNotes(self._title, self._shared)
        # This has each time column's parser, and its first row as a place and a text.
        self._time_parsers: dict[tuple[str, str], tuple[TimeParser, str, str]] = {}
        self._is_measured = may_stop

    def run(self, progress: Progress, notes: list[str]) -> Log | None:
        """Return the log, or None if dates that were read with the day first turn out to have the month first."""
        gathering, shared = self._gathering, self._shared
        for rows, parser in self.batches():
            if parser and parser.open_orders == {"mdy"} and not shared.options.dates:
                return None
            gathering.add(rows)
            progress(f"reading the log: {gathering.rows:,} rows", 0, 0)
        gathering.finish()
        self._check_whole()
        parsers = [parser for parser, _, _ in self._time_parsers.values()]
        notes += self._account.notes(gathering, parsers)
        ids = gathering.users.ids, shared.hosts.ids(gathering.files.ids)
        facts = bool(parsers), shared.cut_short, self._account.has_sizes
        held = gathering.earliest()
        stretches = gathering.stretches_in(held.rows) if shared.options.with_watched else None
        return Log(*held[:3], *ids, *gathering.by_file(), *facts, stretches)

    def batches(self) -> Iterator[tuple[LogRows, TimeParser | None]]:
        """Yield the rows that can be read, with sizes and times as numbers, and the parser that read the times."""
        for reader in self._readers():
            for rows in filter(lambda rows: len(rows.files), self._rows_of(reader)):
                parser = self._time_parser(reader, rows)
                rows = cells.with_sizes(cells.with_files(rows, reader), reader)
                rows = cells.with_times(rows, reader, parser) if parser else rows
                rows = with_stretches(rows, reader, parser) if len(rows.files) else rows
                self._shared.losses.requests += len(rows.files)
                self._check_faults(reader)
                if len(rows.files):
                    yield rows, parser
            self._check_faults(reader)
            self._account.add_reader(reader)

    def _readers(self) -> Iterator[Reader]:
        shared, earlier = self._shared, None
        try:
            for part in shared.unpacking:
                self._account.parts.append(part.name)
                source = unwrapped(Source(part._replace(blocks=self._blocks(part)), shared))
                if reader := reader_for(source, earlier):
                    yield (earlier := reader)
                else:
                    source.leave_out(REMARKS, sum(map(is_banner, source.top)))
                if shared.cut_short:
                    return
        except OverTheLimit:
            self._stop()

    def _rows_of(self, reader: Reader) -> Iterator[LogRows]:
        try:
            for rows in reader.rows():
                yield from cells.one_for_each_request(rows, reader)
        except OverTheLimit:
            self._stop()
        except InputError as error:
            if reader.columns or reader.source.path == self._title or reader.source.path not in str(error):
                raise
            raise InputError(f"{error}. If it is no part of the log, pick those that are with member=PATTERN") from None

    def _blocks(self, part: Part) -> Iterator[bytes]:
        digest, gathering, unpacking = xxh3_128(), self._gathering, self._shared.unpacking
        try:
            for block in part.blocks:
                if self._may_stop and len(gathering.files.ids) > MOST_FILES and gathering.rows >= (self._held or 0):
                    raise OverTheLimit
                if unpacking.size > _SMALL and not self._is_measured:
                    self._is_measured = True
                    unpacking.check_size()
                digest.update(block)
                yield block
        except OverTheLimit:
            self._stop()
        self._account.digests[part.name] = digest.digest()

    def _stop(self) -> None:
        if not self._may_stop:
            raise InputError(
                f"trace: {self._title} is over the limit of {MOST_BYTES >> 20:,} MiB; give requests, and only its "
                "start is read"
            ) from None
        self._shared.cut_short = True

    def _time_parser(self, reader: Reader, rows: LogRows) -> TimeParser | None:
        """Parts that name their times alike share a parser, so that one can settle the order of another's dates."""
        if self._shared.losses.requests and (rows.times is not None) != bool(self._time_parsers):
            raise InputError(
                f"trace: {reader.source.path} has {'no ' * bool(self._time_parsers)}times, unlike the files before it; "
                "pick the log's own files with member=PATTERN in trace_columns"
            )
        if rows.times is None:
            return None
        if (key := (reader.title, reader.columns["time"])) not in self._time_parsers:
            options, place = self._shared.options, f"{reader.source.path}, line {rows.lines[0]}"
            self._time_parsers[key] = (
                TimeParser(options.unit or reader.unit, options.dates),
                place,
                str(rows.times[0]).strip(),
            )
        return self._time_parsers[key][0]

    def _check_faults(self, reader: Reader) -> None:
        if reader.source.first_fault and not reader.is_server_log:
            raise reader.source.first_fault.error()
        self._shared.losses.check(at_the_end=False)

    def _check_whole(self) -> None:
        losses = self._shared.losses
        losses.check(at_the_end=True)
        if not self._account.parts and not self._shared.cut_short:
            raise self._shared.unpacking.nothing_found()
        if not self._account.has_readers:
            raise InputError(f"trace: {self._title} is empty; give a log with a time and a file in each row")
        if not self._gathering.requests:
            causes = " and ".join(f"{count:,} {cause}" for cause, count in losses.left_out.items() if count)
            found = f"has no rows left, since {causes}" if causes else "has a header but no rows"
            raise InputError(f"trace: {self._title} {found}; give a log with at least one request")
        for parser, place, text in self._time_parsers.values():
            if len(parser.open_orders) == 2:
                raise InputError(
                    f"trace: {place}: the time {shown(text)} could have the day or the month first, as could all the "
                    "others; add dates=dmy or dates=mdy to trace_columns"
                )
            if parser.could_be_days:
                raise InputError(
                    f"trace: {place} on: times such as {text} could be seconds, or the day numbers of a "
                    "spreadsheet's dates; add unit=s or unit=days to trace_columns"
                )
