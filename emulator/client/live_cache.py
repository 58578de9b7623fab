"""A cache that follows the demand: it starts from a cache frame, and then changes as the broadcast tells it.

It takes updates strictly in order, and pieces only from the round that carries the update. So a cache that misses one
just stays as it is, and is never over its budget.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from emulator.coding.coded import Coded, PlainPieces
from emulator.coding.encoder import end_to_end
from emulator.coding.rows import Plan, Rows
from emulator.coding.slices import MOST_PIECES, WHOLE, deals, shares_of
from emulator.coding.update import ShareOrders, at_place, of_kind
from emulator.kernels.arrays import offsets
from emulator.kernels.threads import address
from emulator.wire.bulk import Cache, Delivery
from emulator.wire.framing import Frame, ProtocolError
from emulator.wire.packing import unpack_start


class Entry(NamedTuple):
    """An `Entry` has a cache's pieces of one file. Their addresses stay valid while `owner` is alive."""

    pieces: PlainPieces
    owner: Any


_NOTHING = Entry(PlainPieces(*np.zeros((3, 0), np.int64)), np.zeros(0, np.uint8))


@dataclass(slots=True)
class _Moment:
    """A `_Moment` is one version of the cache, with the entries that the next version replaced."""

    replaced: dict[int, Entry] = field(default_factory=dict)
    next: "_Moment | None" = None


class Updating(Cache, ABC):
    """An `Updating` cache takes the rounds that change it in the order of their versions."""

    def _begin_at(self, version: int) -> None:
        self.version = self._announced = version
        self._early: dict[int, Delivery] = {}
        self._watchers: dict[Callable[[], None], None] = {}

    @abstractmethod
    def _version_made_by(self, delivery: Delivery) -> int | None: ...

    @abstractmethod
    def _apply(self, delivery: Delivery) -> None: ...

    def update_from(self, delivery: Delivery) -> None:
        """Apply a round's update. One that comes before its turn waits, since repair can finish rounds in any order."""
        if (version := self._version_made_by(delivery)) is not None and version > self.version:
            self._early[version] = delivery
        while due := self._early.pop(self.version + 1, None):
            self._apply(due)
            self.version += 1

    def watch(self, wake: Callable[[], None]) -> None:
        """Have `wake_watchers` call `wake` once, when there is a later version."""
        self._watchers[wake] = None

    def wake_watchers(self) -> None:
        """This is a step of its own, since the update may be made in another thread."""
        if self._announced < self.version:
            self._announced, watchers, self._watchers = self.version, self._watchers, {}
            for wake in watchers:
                wake()


class LiveCache(Updating):
    follows = True

    def __init__(self, head: list[Any], body: memoryview, frame: Frame) -> None:
        super().__init__(head[:-1], body, frame)
        self._start, (self._grid,) = unpack_start(head[-1]), self.grids
        if self._grid.pieces > MOST_PIECES:
            raise ValueError("it has too many pieces to follow the demand")
        self._begin_at(self._start.update.version)
        self.held_bytes = len(body)
        # By file, these have the slices and the salt ordered for all caches of its kind, and the slices for it alone.
        self._common: dict[int, tuple[int, int]] = {}
        self._own: dict[int, int] = {}
        self._record(self._start.update.orders)
        # This has the files that have changed. The others are looked up in the first frame when they are needed.
        self._changed: dict[int, Entry] = {}
        self._moment = _Moment()

    def lend(self) -> "CacheView":
        return CacheView(self, self._moment)

    def _version_made_by(self, delivery: Delivery) -> int | None:
        return None if delivery.update is None else delivery.update.version

    def _apply(self, delivery: Delivery) -> None:
        assert delivery.update is not None
        self._obey(delivery.update.orders, delivery.layers(self.grids)[0].as_cache[0])

    def pieces_since(self, moment: _Moment | None, files: set[int]) -> Coded:
        """Return the largest share of each file that the cache has held since `moment`. It includes smaller ones."""
        found = {file: self._entry(file) for file in sorted(files)}
        while moment:
            for file in moment.replaced.keys() & files:
                found[file] = max(found[file], moment.replaced[file], key=lambda entry: len(entry.pieces.terms))
            moment = moment.next
        terms, addresses, lengths = map(np.concatenate, zip(*(entry.pieces for entry in found.values()), strict=True))
        return Coded.scattered(self._grid, Plan(Rows.plain(terms)), addresses, lengths, found)

    def _entry(self, file: int) -> Entry:
        if (entry := self._changed.get(file)) is not None:
            return entry
        first, pieces = self.layers[0].as_cache[0], self._grid.pieces
        own = slice(*first.terms.searchsorted((file * pieces, (file + 1) * pieces)))
        return Entry(PlainPieces(*(column[own] for column in first)), self.layers[0].data)

    def _obey(self, orders: ShareOrders, heard: PlainPieces) -> None:
        old = {file: self._entry(file) for file in self._record(orders)}
        new = {file: self._as_ordered(file, entry, heard) for file, entry in old.items()}
        self.held_bytes += _bytes_in(new) - _bytes_in(old)
        if self.held_bytes > self._start.budget:
            raise ProtocolError("tells a cache to hold more than it has room for")
        # The order matters: a thread that is decoding must find each entry in one place or the other.
        self._moment.replaced, self._moment.next = old, _Moment()
        self._moment = self._moment.next
        self._keep(old, new)

    def _keep(self, old: dict[int, Entry], new: dict[int, Entry]) -> None:
        """Store the new entries. The `owner` of one that has changed is an array of its pieces, end to end."""
        self._changed.update(new)

    def _record(self, orders: ShareOrders) -> list[int]:
        """Note the orders that are for this cache, and return their files."""
        kind, place, files = of_kind(self._start.kind), at_place(self._start.place), []
        for audience, file, slices, salt in zip(*(column.tolist() for column in orders), strict=True):
            if audience == kind:
                self._common[file] = slices, salt
            elif audience == place:
                self._own[file] = slices
            else:
                continue
            if not (0 <= file < len(self._grid.sizes) and 0 <= slices <= WHOLE):
                raise ProtocolError("tells a cache to hold what does not exist")
            files.append(file)
        return files

    def _as_ordered(self, file: int, old: Entry, heard: PlainPieces) -> Entry:
        slices, salt = self._common.get(file, (0, 0))
        if not (slices := max(slices, self._own.get(file, 0))):
            return _NOTHING
        grid, place = self._grid, self._start.place
        share = shares_of(deals(self._start.seed, grid.pieces), place, np.array([salt]), np.array([slices]))
        terms = file * grid.pieces + np.flatnonzero(share[0, : grid.filled[file]])
        if len(terms) == len(old.pieces.terms):
            return old
        source = old.pieces if len(terms) < len(old.pieces.terms) else heard
        found = np.searchsorted(source.terms, terms)
        if len(terms) and (found[-1] == len(source.terms) or (source.terms[found] != terms).any()):
            raise ProtocolError("tells a cache to hold pieces that it has not heard")
        return _copied(PlainPieces(terms, source.addresses[found], source.lengths[found]))


class CacheView:
    """A `CacheView` is the cache for one request. It keeps what the cache drops while the request is open.

    That stands for decoding each packet as it comes: the server counts only on what a cache holds at the time.
    """

    def __init__(self, cache: LiveCache, since: _Moment) -> None:
        self._cache, self._since, self.fingerprint, self.grids = cache, since, cache.fingerprint, cache.grids

    def layers_for(self, file: int, rounds: Sequence[Delivery]) -> list[Coded]:
        files = {file}.union(*(each.layers(self.grids)[0].files for each in rounds))
        return [self._cache.pieces_since(self._since, files)]


def _copied(pieces: PlainPieces) -> Entry:
    data = end_to_end(pieces.addresses, pieces.lengths)
    return Entry(pieces._replace(addresses=address(data) + offsets(pieces.lengths)[:-1]), data)


def _bytes_in(entries: dict[int, Entry]) -> int:
    return sum(int(entry.pieces.lengths.sum()) for entry in entries.values())
