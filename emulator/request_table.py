"""The one table of requests. The server, the users and the report each fill the columns that they know."""

from collections.abc import Sequence
from enum import IntEnum
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from emulator.cache_id import NONE, CacheIds
from emulator.kernels.arrays import Array


class Status(IntEnum):
    OPEN = 0
    VERIFIED = 1
    COUNTED = 2
    LEFT = 3
    FAILED = 4
    # The server did not take the request. A report calls that failed.
    DECLINED = 5

    @property
    def word(self) -> str:
        return self.name.lower()


# This has each column's type, and its value while it is not known.
_COLUMNS: dict[str, tuple[Any, Any]] = {
    **dict.fromkeys(("user", "user_seed", "number", "peer", "place", "cache_seed", "file"), (np.int64, NONE)),
    "part": (np.int32, NONE),
    **dict.fromkeys(("requested_at", "received_at", "served_at", "finished_at", "leaves_at"), (np.float64, np.nan)),
    **dict.fromkeys(("missing_layer", "missing_piece"), (np.int32, NONE)),
    **dict.fromkeys(("watched", "skipped", "stalled"), (np.float64, 0.0)),
    "segments": (np.int64, 0),
    "from_cache": (np.bool_, False),
    "status": (np.int8, Status.OPEN),
    "reason": (object, None),
}


class RequestTable:
    """The table has a row for each request. In the server's table, a request's row is its serial.

    The columns of a table that `add` has grown run past its last row, and `trimmed` cuts them to it.

    >>> table = RequestTable()
    >>> for file in (7, 4, 7):
    ...     row = table.add()
    ...     table.file[row] = file
    >>> table.trimmed().file.tolist()
    [7, 4, 7]
    """

    # These say who asks: the user's number in the report, the seed in its Hello, and its own count of its requests.
    user: Array
    user_seed: Array
    number: Array
    # This is the connection that the request came on.
    peer: Array
    # These make up the `CacheId` of the cache that the request is to be decoded with.
    place: Array
    cache_seed: Array
    file: Array
    # A gateway asks for a large file in parts. The blank value stands for a whole file.
    part: Array
    # Requests that were served together have the same `served_at`.
    requested_at: Array
    received_at: Array
    served_at: Array
    finished_at: Array
    # The user leaves at this time, whether it has its file by then or not.
    leaves_at: Array
    from_cache: Array
    status: Array
    reason: Array
    # These name a piece that could not be decoded.
    missing_layer: Array
    missing_piece: Array
    # A viewing is `served_at` the time that it begins to play. These are its seconds, and the segments that it played.
    watched: Array
    skipped: Array
    stalled: Array
    segments: Array

    def __init__(self, rows: int = 0) -> None:
        self._rows = self._room = rows

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            """A column takes no memory until it is used."""
            if name not in _COLUMNS:
                raise AttributeError(name)
            setattr(self, name, np.full(self._room, _COLUMNS[name][1], _COLUMNS[name][0]))
            return getattr(self, name)

    def __len__(self) -> int:
        return self._rows

    @property
    def used(self) -> list[str]:
        return [name for name in _COLUMNS if name in vars(self)]

    def add(self) -> int:
        """Add a row in which nothing is known yet, and return its number."""
        if self._rows == self._room:
            more = 64 + self._rows // 2
            for name in self.used:
                setattr(self, name, np.append(getattr(self, name), np.full(more, _COLUMNS[name][1], _COLUMNS[name][0])))
            self._room += more
        self._rows += 1
        return self._rows - 1

    def close(self, row: int | Array, status: Status, at: float, reason: str | None = None) -> None:
        # numpy takes several times as long to store an enum as a plain int.
        self.status[row], self.finished_at[row], self.reason[row] = int(status), at, reason

    def caches(self, rows: Array | slice) -> CacheIds:
        return CacheIds(self.place[rows], self.cache_seed[rows])

    def take(self, rows: Array | slice) -> Self:
        return self._of({name: getattr(self, name)[: self._rows][rows] for name in {"file", *self.used}})

    def trimmed(self) -> Self:
        return self.take(slice(None))

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        whole = [cls(), *(table.trimmed() for table in tables)]
        return cls._of({name: np.concatenate([getattr(table, name) for table in whole]) for name in _COLUMNS})

    @classmethod
    def _of(cls, columns: dict[str, Array]) -> Self:
        table = cls(len(columns["file"]))
        vars(table).update(columns)
        return table
