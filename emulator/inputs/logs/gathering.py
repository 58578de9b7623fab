"""A log's requests as numbers, gathered batch by batch and put in time order."""

import unicodedata
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from emulator.errors import InputError
from emulator.inputs.logs.ranges import RangeRequests, Viewings
from emulator.inputs.logs.roles import NOTHING
from emulator.inputs.logs.source import LogRows
from emulator.kernels.arrays import Array

NO_USER = -1
LARGEST_FILE = 1 << 40


class IdNumbers(dict[Any, int]):
    """`IdNumbers` numbers ids as they come. Each spelling is tidied once, and those that tidy alike are one id."""

    def __init__(self, nobody: frozenset[str]) -> None:
        self.ids: list[str] = []
        self._nobody = nobody

    def __missing__(self, written: Any) -> int:
        tidy = str(written).strip()
        if not tidy.isascii():  # JSON can hold half of a surrogate pair, which no report could.
            tidy = unicodedata.normalize("NFC", tidy.encode(errors="backslashreplace").decode())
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

    def names(self, numbers: Array) -> list[str]:
        return ["" if number == NO_USER else self.ids[number] for number in numbers.tolist()]


class HeldRows(NamedTuple):
    """`rows` are positions in the log, which order the requests of one instant."""

    times: Array
    users: Array
    files: Array
    rows: Array


class Gathering:
    """With `held`, only so many of the earliest requests are kept.

    With `only`, just the files that it marks count towards that, and other requests among them lose their users.
    """

    def __init__(self, held: int | None, only: Array | None) -> None:
        self._held, self._only = held, only
        self.files, self.users = IdNumbers(frozenset([""])), IdNumbers(NOTHING)
        self.ranges, self._range_clients = RangeRequests(), IdNumbers(NOTHING)
        # These have each file's requests, its largest size, and the time and position of its first request.
        self._counts, self._sizes, self._first_rows = (np.zeros(0, np.int64) for _ in range(3))
        self._first_times = np.zeros(0)
        self._parts: list[HeldRows] = []
        # This has the position of each batch that says what its rows have watched, and their stretches.
        self._stretches: list[tuple[int, Array]] = []
        self.rows = self.requests = self.nameless = self._holding = 0
        # These count the requests that byte ranges were joined into, and the ranges that could not be joined.
        self.viewings = self.lone_ranges = 0
        self.span, self._too_late, self.thinned = (np.inf, -np.inf), np.inf, False

    def add(self, batch: LogRows) -> None:
        """Add a batch whose times and sizes are numbers. Without times, the rows' positions stand in."""
        users, files, is_range, totals = batch.users, self.files.of(batch.files), batch.is_range, batch.totals
        if self._only is not None and len(self.files.ids) > len(self._only):
            raise InputError("trace: the log grew while it was read; give a copy of it")
        rows, self.rows = np.arange(self.rows, self.rows + len(files)), self.rows + len(files)
        times = np.asarray(rows if batch.times is None else batch.times, np.float64)
        sizes = None if batch.sizes is None else np.asarray(batch.sizes)
        if batch.stretches is not None:
            self._stretches.append((int(rows[0]), batch.stretches))
        if is_range is None:
            self._add_requests(times, users, files, sizes, rows)
            return
        clients, nothing = np.full(len(files), NO_USER), np.zeros(len(files), np.int64)
        if users is not None and batch.times is not None:
            clients[is_range] = self._range_clients.of(list(compress(users, is_range.tolist())))
        sizes, totals = nothing if sizes is None else sizes, nothing if totals is None else totals * is_range
        whole = clients == NO_USER
        self.lone_ranges += int((is_range & whole).sum())
        ends = times if batch.durations is None else times + batch.durations
        self.ranges.add(Viewings(*(column[~whole] for column in (clients, files, times, ends, rows, sizes, totals))))
        users, sizes = users and list(compress(users, whole.tolist())), np.where(totals > 0, totals, sizes)
        self._add_requests(times[whole], users, files[whole], sizes[whole], rows[whole])

    def finish(self) -> None:
        if self.ranges.count:
            found = self.ranges.joined()
            self.viewings = len(found.rows)
            sizes = np.where(found.totals > 0, found.totals, np.minimum(found.sums, LARGEST_FILE))
            self._add_requests(found.starts, self._range_clients.names(found.clients), found.files, sizes, found.rows)

    def by_file(self) -> tuple[Array, Array, Array]:
        """Return each file's number of requests, the rank of its first, and its largest size."""
        count = len(self.files.ids)
        firsts = np.argsort(np.lexsort((self._first_rows[:count], self._first_times[:count])))
        return self._counts[:count], firsts, self._sizes[:count]

    def stretches_in(self, rows: Array) -> Array:
        stretches = np.tile([np.nan, 0.0], (self.rows, 1))
        for first, own in self._stretches:
            stretches[first : first + len(own)] = own
        return np.asarray(stretches[rows])

    def earliest(self) -> HeldRows:
        each = HeldRows(*map(np.concatenate, zip(*self._parts, strict=True)))
        order = np.lexsort((each.rows, each.times)) if self.viewings else np.argsort(each.times, kind="stable")
        end = self._held
        if self._only is not None and self._held:
            end = 1 + int(np.searchsorted(np.cumsum(self._only[each.files[order]]), self._held))
        return HeldRows(*(column[order[:end]] for column in each))

    def _add_requests(
        self, times: Array, names: Sequence[str] | None, files: Array, sizes: Array | None, rows: Array
    ) -> None:
        if not len(files):
            return
        self._count(files, times, sizes, rows)
        self.span = min(self.span[0], times.min()), max(self.span[1], times.max())
        self.requests += len(files)
        kept, users = times < self._too_late, np.full(len(files), NO_USER)
        named = kept if self._only is None else kept & self._only[files]
        if names is not None:
            users[named] = self.users.of(names if named.all() else list(compress(names, named.tolist())))
        self.nameless += int((users[named] == NO_USER).sum())
        self._parts.append(HeldRows(times[kept], users[kept], files[kept], rows[kept]))
        self._holding += int(named.sum())
        if self._held and self._holding > 2 * self._held:
            self._thin(self._held)

    def _count(self, files: Array, times: Array, sizes: Array | None, rows: Array) -> None:
        if (more := len(self.files.ids) - len(self._counts)) > 0:
            room = (0, more + len(self._counts))
            self._counts, self._sizes, self._first_rows = (
                np.pad(a, room) for a in (self._counts, self._sizes, self._first_rows)
            )
            self._first_times = np.pad(self._first_times, room, constant_values=np.inf)
        np.add.at(self._counts, files, 1)
        if sizes is not None:
            np.maximum.at(self._sizes, files, sizes)
        known = self._first_times[files]
        earlier = np.flatnonzero((times < known) | ((times == known) & (rows < self._first_rows[files])))
        earlier = earlier[np.lexsort((rows[earlier], times[earlier]))]
        firsts = earlier[np.unique(files[earlier], return_index=True)[1]]
        self._first_times[files[firsts]], self._first_rows[files[firsts]] = times[firsts], rows[firsts]

    def _thin(self, held: int) -> None:
        """Keep the earliest requests, and forget the users that only later ones had."""
        kept = self.earliest()
        names, self.users = self.users.names(kept.users), IdNumbers(NOTHING)
        kept = kept._replace(users=self.users.of(names))
        self._parts, self._holding, self._too_late, self.thinned = [kept], held, kept.times[-1], True
        self.nameless = int((kept.users == NO_USER).sum())
