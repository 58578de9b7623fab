"""`Report.requests`: a list of `Request`s that are made from the table only as they are read."""

from collections import Counter, UserList
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emulator.coding.rows import Array
from emulator.protocol.request_table import RequestTable, Status

_READ_AT_ONCE = 10_000
_WORDS = np.array([status.word for status in Status], object)
# From here on, floats are over a nanosecond apart.
_FINEST_UNTIL = 2.0**23


@dataclass(frozen=True)
class Request:
    user: int
    file: int
    name: str
    requested_at: float
    served_at: float | None
    finished_at: float | None
    status: str
    reason: str | None = None
    user_id: str | None = None
    file_id: str | None = None
    cache: int | None = None


_FIELDS = [field.name for field in fields(Request)]


class Names(NamedTuple):
    """By file: its name in the library, and in a request log. A log need not name every file."""

    files: Sequence[str]
    file_ids: Sequence[str] = ()


def to_nanoseconds(times: Array) -> Array:
    return np.where(times < _FINEST_UNTIL, times.round(9), times)


class Requests(UserList[Request]):
    """It does all that a list does. Only changing or comparing it makes all of its `Request`s at once."""

    def __new__(cls, source: Any = None, *_: Any) -> Any:
        # `UserList` makes a sum or a copy by calling its own class. Those are plain lists here.
        return super().__new__(cls) if isinstance(source, RequestTable | None) else list(source)

    def __init__(self, table: RequestTable, names: Names, user_ids: Array | None) -> None:
        """`user_ids` has each request's."""
        self.table, self._names, self._user_ids = table, names, user_ids

    @classmethod
    def listed(cls, requests: Iterable[Request]) -> "Requests":
        """For a report that its caller has made, or has given other requests."""
        data = list(requests)
        table = RequestTable(len(data))
        table.status[:] = [Status[each.status.upper()] for each in data]
        table.requested_at[:] = [each.requested_at for each in data]
        table.finished_at[:] = [each.finished_at for each in data]
        view = cls(table, Names(()), None)
        view.data = data
        return view

    @cached_property
    def data(self) -> list[Request]:  # type: ignore[override]
        return list(self)

    @property
    def _is_list(self) -> bool:
        return "data" in vars(self)

    def __len__(self) -> int:
        return len(self.data) if self._is_list else len(self.table)

    def __getitem__(self, index: Any) -> Any:
        if self._is_list:
            return self.data[index]
        rows = range(len(self))[index]
        return self.at(np.array([rows]))[0] if isinstance(rows, int) else self.at(np.array(rows, np.int64))

    def __iter__(self) -> Iterator[Request]:
        if self._is_list:
            return iter(self.data)
        return (Request(*row) for part in self._parts() for row in self._rows(part))

    def __copy__(self) -> list[Request]:  # type: ignore[override]
        return list(self)

    def at(self, rows: Array) -> list[Request]:
        if self._is_list:
            return [self.data[row] for row in rows.tolist() if row < len(self.data)]
        return [Request(*row) for row in self._rows(rows)]

    def dicts(self) -> Iterator[dict[str, Any]]:
        if self._is_list:
            return (vars(request).copy() for request in self.data)
        return (dict(zip(_FIELDS, row, strict=True)) for part in self._parts() for row in self._rows(part))

    def statuses(self) -> Counter[str]:
        return Counter(dict(zip(_WORDS, np.bincount(self.table.status).tolist(), strict=False)))

    def first_failures(self, most: int) -> list[Request]:
        return self.at(np.flatnonzero(self.table.status == Status.FAILED)[:most])

    def _parts(self) -> Iterator[slice]:
        return (slice(first, first + _READ_AT_ONCE) for first in range(0, len(self.table), _READ_AT_ONCE))

    def _rows(self, rows: Array | slice) -> Iterator[tuple[Any, ...]]:
        """The values of `Request`'s fields. A report counts from 1."""
        table, (names, file_ids) = self.table, self._names
        files = table.file[rows].tolist()
        times = (table.requested_at[rows], table.served_at[rows], table.finished_at[rows])
        return zip(
            (table.user[rows] + 1).tolist(),
            [file + 1 for file in files],
            [names[file] for file in files],
            *(np.where(np.isnan(each), np.array(None), to_nanoseconds(each)).tolist() for each in times),
            _WORDS[table.status[rows]].tolist(),
            table.reason[rows].tolist(),
            [None] * len(files) if self._user_ids is None else self._user_ids[rows].tolist(),
            [file_ids[file] if file < len(file_ids) else None for file in files],
            (table.place[rows] + 1).tolist(),
            strict=True,
        )
