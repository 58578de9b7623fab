"""The user's own scheme: a class that lists cache entries and packets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from math import ceil
from typing import Any, TypeVar

import numpy as np
from blake3 import blake3

from emulator.coding.erasure import FIELD_SIZE
from emulator.coding.rows import Plan, Rows
from emulator.errors import InputError, nearest, shown
from emulator.kernels.arrays import Array, offsets
from emulator.schemes.base import CornerConstruction

Piece = tuple[int, Hashable]
Term = Piece | tuple[int, Hashable, int]
Combination = Term | Iterable[Term] | Mapping[Piece, int]
Result = TypeVar("Result")


class Scheme(ABC):
    """Subclass this and pass the class as `scheme=`. Users and files are numbered from 1.

    A piece is `(file, label)`. A cache entry or a packet is one piece, or a list of pieces to XOR.
    For a sum over GF(256), write `(file, label, coefficient)`, or a dict from pieces to coefficients.

    In place of `packets`, a class may name a built-in delivery, as in `delivery = "yma"`.
    It may set `label`, which tables and legends then show in place of its name.
    """

    def __init__(self, files: int, users: int, memory: Fraction) -> None:
        self.files, self.users, self.memory = files, users, memory

    @abstractmethod
    def pieces(self) -> int | Iterable[Hashable]:
        """Return the labels of a file's pieces, or their number if the labels are 1, 2, ..."""

    @abstractmethod
    def cache(self, user: int) -> Iterable[Combination]:
        """List what this user caches. It may hold `memory` files' worth."""

    def packets(self, demands: dict[int, int]) -> Iterable[Combination]:
        """List what the server sends when each user wants `demands[user]`."""
        raise NotImplementedError

    def rate(self, demands: dict[int, int]) -> Fraction | None:
        """Return the scheme's formula, if it has one, to show beside the measured rate."""
        return None


class Custom(CornerConstruction):
    """`Custom` runs a user's `Scheme`, and checks all that it lists.

    With `reads`, the caches are nodes after the users' places, and row u has those that user u reads. With
    `users_send`, each packet goes from the first user who holds all its pieces.
    """

    def __init__(
        self,
        kind: type[Scheme],
        files: int,
        users: int,
        memory: Fraction,
        most_pieces: int,
        reads: Array | None = None,
        users_send: bool = False,
    ) -> None:
        super().__init__(files, users)
        self.name, self.memory, self._reads, self._users_send = kind.__name__, memory, reads, users_send
        self._caches: dict[int, Rows] = {}
        self._scheme = self._call("__init__()", lambda: kind(files, users, memory))
        self._delivery = self._named_delivery() if kind.packets is Scheme.packets else None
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
        for place in range(self.users if self._reads is None else self.users + self._reads.max() + 1):
            rows = self.cache(place)
            digest.update(rows.starts.tobytes() + rows.terms.tobytes())
            digest.update(b"" if rows.weights is None else rows.weights.tobytes())
        return f"Custom {self.users} {digest.hexdigest()}"

    def cache(self, user: int) -> Rows:
        """Each cache is listed once, so that a class may draw it at random."""
        if user not in self._caches:
            self._caches[user] = self._listed_cache(user)
        return self._caches[user]

    def _listed_cache(self, user: int) -> Rows:
        number = user + 1 if self._reads is None else user + 1 - self.users
        if number < 1:
            return Rows.none()
        where = f"cache({number})"
        rows = self._call(where, lambda: self._rows(self._scheme.cache(number), where))
        room = ceil(self.memory * self.pieces)
        if len(rows) > room:
            extra = self._spelled(rows[room])
            whose = f"the cache of user {number}" if self._reads is None else f"cache {number}"
            raise InputError(
                f"scheme: {self.name} overfills {whose}: M = {self.memory} holds {room} "
                f"pieces, but it lists {len(rows)}, and piece {extra} is the first that does not fit; "
                "cache less or raise memory"
            )
        return rows

    def deliver(self, demands: Array) -> Plan:
        asked = _by_user((demands + 1).tolist())
        if self._delivery:
            from emulator.schemes.deliveries import deliver

            plan = deliver(self._delivery, self._holds.reshape(self.users, self.files, -1), demands)
        else:
            rows = self._call("packets()", lambda: self._rows(self._scheme.packets(asked), "packets()"))
            plan = Plan.of_parts({"Packets": rows})
        plan.senders = self._senders(plan) if self._users_send else None
        return plan

    def rate(self, demands: Sequence[int]) -> Fraction | None:
        def formula() -> Fraction | None:
            rate = self._scheme.rate(_by_user(demands))
            return None if rate is None else Fraction(str(rate))

        return self._call("rate()", formula)

    def _named_delivery(self) -> str:
        from emulator.schemes.deliveries import DELIVERIES

        if (name := getattr(self._scheme, "delivery", None)) is None:
            raise InputError(f'scheme: {self.name} has no packets(); write it, or name a delivery: delivery = "yma"')
        if not isinstance(name, str) or name not in DELIVERIES:
            raise InputError(
                f"scheme: {self.name}.delivery = {shown(name)} is none of the deliveries that work on any caches; "
                + nearest(str(name), DELIVERIES)
            )
        return name

    @cached_property
    def _holds(self) -> Array:
        """`_holds[user, term]` says that the user has that piece at hand, uncoded."""
        holds = np.zeros((self.users, self.files * self.pieces), np.bool_)
        for user, own in enumerate(holds):
            for rows in map(self.cache, [user] if self._reads is None else (self.users + self._reads[user]).tolist()):
                own[rows.plain_terms] = True
        return holds

    def _senders(self, plan: Plan) -> Array:
        rows = plan.xors
        can_send = np.stack([rows.count(own[rows.terms]) == rows.counts for own in self._holds])
        if plan.mixes or not can_send.any(axis=0).all():
            packet = "dense combinations" if plan.mixes else self._spelled(rows[int(can_send.any(axis=0).argmin())])
            raise InputError(f"scheme: under d2d users send what they hold, and none could send {self.name}'s {packet}")
        return np.asarray(can_send.argmax(axis=0))

    def _spelled(self, terms: Array) -> str:
        return " ⊕ ".join(f"W[{term // self.pieces + 1},{self.piece_name(term % self.pieces)}]" for term in terms)

    def _list_labels(self, most: int) -> list[Hashable]:
        labels = self._scheme.pieces()
        source = range(1, int(labels) + 1) if isinstance(labels, int | np.integer) else labels
        return [_frozen(label) for label, _ in zip(source, range(most + 1), strict=False)]

    def _rows(self, combinations: Iterable[Any], where: str) -> Rows:
        sums = [self._sum(combination, where) for combination in combinations]
        terms, weights = np.array([pair for own in sums for pair in own], np.int64).reshape(-1, 2).T
        starts = offsets(np.array([len(own) for own in sums if own], np.int64))
        return Rows(starts, terms.copy(), weights.astype(np.uint8)).simplified()

    def _sum(self, combination: Any, where: str) -> list[tuple[int, int]]:
        """Return each term with its coefficient. Those of a piece that is listed twice add up."""
        if isinstance(combination, Mapping):
            listed = [(*piece, 1 if weight is None else weight) for piece, weight in combination.items()]
        else:
            listed = list(combination)
        weights: dict[int, int] = {}
        for part in [listed] if listed and isinstance(listed[0], int | np.integer) else listed:
            term, weight = self._term(tuple(part), where)
            weights[term] = weights.get(term, 0) ^ weight
        return sorted(pair for pair in weights.items() if pair[1])

    def _term(self, part: tuple[Any, ...], where: str) -> tuple[int, int]:
        if len(part) not in (2, 3) or part[0] not in range(1, self.files + 1) or _frozen(part[1]) not in self._numbers:
            raise InputError(
                f"scheme: {self.name}.{where} lists {shown(part)}, which is no piece; write (file, label) or "
                f"(file, label, coefficient), with a file from 1 to {self.files} and a label from pieces()"
            )
        if (weight := part[2] if len(part) == 3 else 1) not in range(FIELD_SIZE):
            raise InputError(
                f"scheme: {self.name}.{where} lists {shown(part)}, but a coefficient of GF(256) is a whole number "
                "from 0 to 255; there, minus is the same as plus"
            )
        return (int(part[0]) - 1) * self.pieces + self._numbers[_frozen(part[1])], int(weight)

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
