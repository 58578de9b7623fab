"""`Report.requests`: a list whose items are made from the table only as they are read."""

import json
from collections import Counter, UserList
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import orjson

from emulator.kernels.arrays import Array
from emulator.request_table import RequestTable, Status

_READ_AT_ONCE = 10_000
_TIMES = ("requested_at", "served_at", "finished_at")
_WORDS = np.array([status.word for status in Status], object)
# From here on, floats are over a nanosecond apart.
_FINEST_UNTIL = 2.0**23


@dataclass(frozen=True)
class RequestRecord:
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


_FIELDS = [field.name for field in fields(RequestRecord)]


class Names(NamedTuple):
    """`Names` has each file's name in the library, and in a request log. A log need not name every file."""

    files: Sequence[str]
    file_ids: Sequence[str] = ()


def to_nanoseconds(times: Array) -> Array:
    return np.where(times < _FINEST_UNTIL, times.round(9), times)


class _Texts(dict[Any, str]):
    """`_Texts` remembers each value's text, so that it is formatted once."""

    def __init__(self, write: Callable[[Any], str]) -> None:
        self._write = write

    def __missing__(self, value: Any) -> str:
        text = self[value] = self._write(value)
        return text

    def of(self, values: list[Any]) -> list[str]:
        return list(map(self.__getitem__, values))


def _numbers(values: Array) -> list[str]:
    return orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY).decode()[1:-1].split(",")


class Requests(UserList[RequestRecord]):
    """`Requests` does all that a list does. Only changing or comparing it makes all of its items at once."""

    def __new__(cls, source: Any = None, *_: Any) -> Any:
        # `UserList` makes a sum or a copy by calling its own class. Those are plain lists here.
        return super().__new__(cls) if isinstance(source, RequestTable | None) else list(source)

    def __init__(self, table: RequestTable, names: Names, user_ids: Array | None) -> None:
        """`user_ids` has an id for each request."""
        self.table, self._names, self._user_ids = table, names, user_ids

    @classmethod
    def listed(cls, requests: Iterable[RequestRecord]) -> "Requests":
        """Wrap a plain list, for a report that its caller has made or has given other requests."""
        data = list(requests)
        table = RequestTable(len(data))
        table.status[:] = [Status[each.status.upper()] for each in data]
        table.requested_at[:] = [each.requested_at for each in data]
        table.finished_at[:] = [each.finished_at for each in data]
        view = cls(table, Names(()), None)
        view.data = data
        return view

    @cached_property
    def data(self) -> list[RequestRecord]:  # type: ignore[override]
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

    def __iter__(self) -> Iterator[RequestRecord]:
        if self._is_list:
            return iter(self.data)
        return (RequestRecord(*row) for part in self._parts() for row in self._rows(part))

    def __copy__(self) -> list[RequestRecord]:  # type: ignore[override]
        return list(self)

    def at(self, rows: Array) -> list[RequestRecord]:
        if self._is_list:
            return [self.data[row] for row in rows.tolist() if row < len(self.data)]
        return [RequestRecord(*row) for row in self._rows(rows)]

    def dicts(self) -> Iterator[dict[str, Any]]:
        if self._is_list:
            return (vars(request).copy() for request in self.data)
        return (dict(zip(_FIELDS, row, strict=True)) for part in self._parts() for row in self._rows(part))

    def json_lines(self, opening: str) -> Iterator[str]:
        """Yield many lines at a time, each after an `opening`. By column, that is ten times as fast as by row."""
        if self._is_list:
            yield from (opening + json.dumps(each) for each in self.dicts())
            return
        table, (names, file_ids), quoted = self.table, self._names, _Texts(json.dumps)
        files = _Texts(lambda file: f'{file + 1}, "name": {json.dumps(names[file])}')
        ids = _Texts(lambda file: json.dumps(file_ids[file] if file < len(file_ids) else None))
        for rows in self._parts():
            own, user_ids = table.file[rows].tolist(), None if self._user_ids is None else self._user_ids[rows]
            columns = {
                "user": _numbers(table.user[rows] + 1),
                "file": files.of(own),
                **{name: _numbers(to_nanoseconds(getattr(table, name)[rows])) for name in _TIMES},
                "status": quoted.of(_WORDS[table.status[rows]].tolist()),
                "reason": quoted.of(table.reason[rows].tolist()),
                "user_id": quoted.of([None] * len(own) if user_ids is None else user_ids.tolist()),
                "file_id": ids.of(own),
                "cache": _numbers(table.place[rows] + 1),
            }
            line = [part for name in columns for part in (f', "{name}": ', "")] + ["}"]
            line[0] = opening + "{" + line[0].removeprefix(", ")
            parts = line * len(own)
            for position, texts in enumerate(columns.values()):
                parts[2 * position + 1 :: len(line)] = texts
            yield "".join(parts)

    def statuses(self) -> Counter[str]:
        return Counter(dict(zip(_WORDS, np.bincount(self.table.status).tolist(), strict=False)))

    def first_failures(self, most: int) -> list[RequestRecord]:
        return self.at(np.flatnonzero(self.table.status == Status.FAILED)[:most])

    def _parts(self) -> Iterator[slice]:
        return (slice(first, first + _READ_AT_ONCE) for first in range(0, len(self.table), _READ_AT_ONCE))

    def _rows(self, rows: Array | slice) -> Iterator[tuple[Any, ...]]:
        """Yield the values of each request's fields. A report counts from 1."""
        table, (names, file_ids) = self.table, self._names
        files = table.file[rows].tolist()
        times = (getattr(table, name)[rows] for name in _TIMES)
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
