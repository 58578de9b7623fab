"""What was understood of a log, and what was odd in it, as the report's notes."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta

from emulator.errors import counted, some_of
from emulator.inputs.logs.alerts import NO_USERS, ONE_USER
from emulator.inputs.logs.columns import UNNAMED
from emulator.inputs.logs.gathering import Gathering
from emulator.inputs.logs.options import ROLES
from emulator.inputs.logs.source import LogContext, Reader
from emulator.inputs.logs.times import TimeParser

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MOST_ALIKE = 8


class ReadingNotes:
    """`parts` has the names of all parts that were opened."""

    def __init__(self, title: str, shared: LogContext) -> None:
        self._title, self._shared = title, shared
        self.parts: list[str] = []
        self.digests: dict[str, bytes] = {}
        self.has_readers = False
        # This has the first reader that found rows in each layout.
        self._readers: dict[tuple[str | None, ...], Reader] = {}
        self._with_rows: list[str] = []
        self._requests = 0

    @property
    def has_sizes(self) -> bool:
        return any(reader.has_sizes for reader in self._readers.values())

    def add_reader(self, reader: Reader) -> None:
        has_rows, self._requests = self._shared.losses.requests > self._requests, self._shared.losses.requests
        self.has_readers = True
        if has_rows:
            self._with_rows.append(reader.source.path)
            first = self._readers.setdefault((reader.title, reader.columns.get("time"), reader.columns["file"]), reader)
            first.columns = reader.columns | first.columns

    def notes(self, found: Gathering, parsers: list[TimeParser]) -> list[str]:
        shared, title = self._shared, self._title
        notes = [self._summary(found, parsers), *shared.losses.notes(title), *self._on_users(found)]
        notes += dict.fromkeys(note for reader in self._readers.values() for note in reader.notes())
        notes += [*self._on_ranges(found), *shared.hosts.notes(), *self._on_parts(), *shared.notes[:_MOST_ALIKE]]
        if took := next((each.columns["duration"] for each in self._readers.values() if "duration" in each.columns), 0):
            notes.append(
                f"The log's times are taken to be when responses ended, so {took} is taken off each. "
                "If they are when requests came, add duration=none to trace_columns."
            )
        if len(shared.notes) > _MOST_ALIKE:
            notes.append(f"{len(shared.notes) - _MOST_ALIKE:,} more notes on single files are not shown.")
        notes += [f"{count:,} {words}. The first is {first}." for words, (count, first) in shared.oddities.items()]
        if shared.cut_short:
            notes.append(
                f"{title} goes on, but only its first {found.rows:,} rows were read. "
                "The most requested files, and their popularity, are those of these rows."
            )
        return notes

    def _summary(self, found: Gathering, parsers: list[TimeParser]) -> str:
        users = f"{len(found.users.ids) + found.nameless:,} users" + (" among the rows held" if found.thinned else "")
        layouts = " and ".join(map(_layout, list(self._readers.values())[:3]))
        words = f"Read {self._title} as {layouts}: {found.requests:,} rows, "
        words += f"{users if found.users.ids else 'no users'}, {len(found.files.ids):,} files"
        if not parsers:
            return words + ", and no times."
        start, span = f"{found.span[0]:,.9g} s", timedelta(seconds=round(found.span[1] - found.span[0], 3))
        with suppress(OverflowError):
            if (first := parsers[0].since_1970(found.span[0])) is not None:
                start = f"{_EPOCH + timedelta(seconds=first):%Y-%m-%d %H:%M:%S}"
        kinds = " and ".join(dict.fromkeys(parser.description for parser in parsers))
        return f"{words}. The times are {kinds}; the first is {start}, and they span {span}."

    def _on_users(self, found: Gathering) -> list[str]:
        users, notes = found.users.ids, []
        if users and found.nameless:
            notes.append(
                f"{found.nameless:,} rows of {self._title} name no user (NA, - or empty), so each is a new user."
            )
        if len(users) > 1:
            return notes
        others = list(dict.fromkeys(name for reader in self._readers.values() for name in reader.could_hold_users()))
        advice = "No other column could hold them."
        if others:
            entry = f"user={others[0].removeprefix(UNNAMED)}"
            advice = f"These columns could hold them: {some_of(others, 6)}. Name one in trace_columns, as {entry}."
        if users:
            return [f"{ONE_USER}, {users[0]}, as when a proxy stands before the server. {advice}", *notes]
        return [f"{NO_USERS}: no user column names any, so each request is a new user. {advice}"]

    def _on_ranges(self, found: Gathering) -> list[str]:
        notes = []
        if found.viewings:
            notes.append(
                f"{found.ranges.count:,} byte ranges were joined into {counted(found.viewings, 'request')}: "
                "one client's ranges of one file, with no gap over a minute, are one."
            )
        if found.lone_ranges:
            notes.append(f"{found.lone_ranges:,} byte ranges have no client or no time, so each counts as a request.")
        return notes

    def _on_parts(self) -> list[str]:
        notes, firsts = [], dict[bytes, str]()
        if len(self.parts) > 1:
            notes.append(f"The log is in {len(self.parts):,} files: {some_of(self.parts)}.")
        if passed_over := self._shared.unpacking.passed_over:
            notes.append(f"Passed over, as no request logs by their names or kinds: {some_of(passed_over, 5)}.")
        for name in filter(self.digests.__contains__, self._with_rows):
            if (first := firsts.setdefault(self.digests[name], name)) != name:
                return [*notes, f"{name} has the same content as {first}, so its requests count twice."]
        return notes


def _layout(reader: Reader) -> str:
    columns = ", ".join(f"{role} = {reader.columns[role]}" for role in ROLES if role in reader.columns)
    return f"{reader.title} ({columns})"
