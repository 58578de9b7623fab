"""The user's own scheme: a class that lists cache entries and packets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from fractions import Fraction
from math import ceil
from typing import Any, TypeVar

import numpy as np
from blake3 import blake3

from emulator.coding.rows import Plan, Rows
from emulator.errors import InputError, shown
from emulator.kernels.arrays import Array, offsets
from emulator.schemes.base import CornerConstruction

Piece = tuple[int, Hashable]
Combination = Piece | Iterable[Piece]
Result = TypeVar("Result")


class Scheme(ABC):
    """Subclass this and pass the class as `scheme=`. Users and files are numbered from 1.

    A piece is `(file, label)`. A cache entry or a packet is one piece, or a list of pieces to XOR.
    A class may set `label`, which tables and legends then show in place of its name.
    """

    def __init__(self, files: int, users: int, memory: Fraction) -> None:
        self.files, self.users, self.memory = files, users, memory

    @abstractmethod
    def pieces(self) -> int | Iterable[Hashable]:
        """Return the labels of a file's pieces, or their number if the labels are 1, 2, ..."""

    @abstractmethod
    def cache(self, user: int) -> Iterable[Combination]:
        """List what this user caches. It may hold `memory` files' worth."""

    @abstractmethod
    def packets(self, demands: dict[int, int]) -> Iterable[Combination]:
        """List what the server sends when each user wants `demands[user]`."""

    def rate(self, demands: dict[int, int]) -> Fraction | None:
        """Return the scheme's formula, if it has one, to show beside the measured rate."""
        return None


class Custom(CornerConstruction):
    """`Custom` runs a user's `Scheme`, and checks all that it lists."""

    def __init__(self, kind: type[Scheme], files: int, users: int, memory: Fraction, most_pieces: int) -> None:
        super().__init__(files, users)
        self.name, self.memory = kind.__name__, memory
        self._scheme = self._call("__init__()", lambda: kind(files, users, memory))
        self._labels = self._call("pieces()", lambda: self._list_labels(most_pieces))
        self._numbers = {label: number for number, label in enumerate(self._labels)}
        self.pieces = len(self._labels)
        if not 0 < len(self._numbers) == self.pieces <= most_pieces:
            raise InputError(f"scheme: {self.name}.pieces() must give 1 to {most_pieces:,} different labels")

    def piece_name(self, piece: int) -> str:
        label = self._labels[piece]
        if isinstance(label, frozenset):
            return "{" + ",".join(sorted(map(str, label))) + "}"
        return str(label)

    def identity(self) -> str:
        digest = blake3()
        for user in range(self.users):
            rows = self.cache(user)
            digest.update(rows.starts.tobytes() + rows.terms.tobytes())
        return f"Custom {self.users} {digest.hexdigest()}"

    def cache(self, user: int) -> Rows:
        where = f"cache({user + 1})"
        rows = self._call(where, lambda: self._rows(self._scheme.cache(user + 1), where))
        room = ceil(self.memory * self.pieces)
        if len(rows) > room:
            extra = " ⊕ ".join(f"W[{t // self.pieces + 1},{self.piece_name(t % self.pieces)}]" for t in rows[room])
            raise InputError(
                f"scheme: {self.name} overfills the cache of user {user + 1}: M = {self.memory} holds {room} "
                f"pieces, but it lists {len(rows)}, and piece {extra} is the first that does not fit; "
                "cache less or raise memory"
            )
        return rows

    def deliver(self, demands: Array) -> Plan:
        asked = _by_user((demands + 1).tolist())
        rows = self._call("packets()", lambda: self._rows(self._scheme.packets(asked), "packets()"))
        return Plan.of_parts({"Packets": rows})

    def rate(self, demands: Sequence[int]) -> Fraction | None:
        def formula() -> Fraction | None:
            rate = self._scheme.rate(_by_user(demands))
            return None if rate is None else Fraction(str(rate))

        return self._call("rate()", formula)

    def _list_labels(self, most: int) -> list[Hashable]:
        labels = self._scheme.pieces()
        source = range(1, int(labels) + 1) if isinstance(labels, int | np.integer) else labels
        return [_frozen(label) for label, _ in zip(source, range(most + 1), strict=False)]

    def _rows(self, combinations: Iterable[Any], where: str) -> Rows:
        terms, counts = [], []
        for combination in combinations:
            listed = list(combination)
            row: set[int] = set()
            for piece in [listed] if listed and isinstance(listed[0], int | np.integer) else listed:
                row ^= {self._term(tuple(piece), where)}
            terms += sorted(row)
            counts.append(len(row))
        return Rows(offsets(np.array(counts, np.int64)), np.array(terms, np.int64)).without_empty()

    def _term(self, piece: tuple[Any, ...], where: str) -> int:
        if len(piece) != 2 or piece[0] not in range(1, self.files + 1) or _frozen(piece[1]) not in self._numbers:
            raise InputError(
                f"scheme: {self.name}.{where} lists {shown(piece)}, which is no piece; "
                f"write (file, label) with a file from 1 to {self.files} and a label from pieces()"
            )
        return (int(piece[0]) - 1) * self.pieces + self._numbers[_frozen(piece[1])]

    def _call(self, where: str, action: Callable[[], Result]) -> Result:
        try:
            return action()
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"scheme: {self.name}.{where} raised {type(error).__name__}: {error}") from error


def _frozen(label: Any) -> Hashable:
    return frozenset(label) if isinstance(label, set) else tuple(label) if isinstance(label, list) else label


def _by_user(demands: Sequence[int]) -> dict[int, int]:
    return dict(enumerate(demands, 1))
