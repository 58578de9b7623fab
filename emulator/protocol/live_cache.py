"""A cache that follows the demand: it starts from a cache frame, and then changes as the broadcast tells it.

It takes updates strictly in order, and pieces only from the round that carries the update. So a cache that misses one
just stays as it is, and is never over its budget.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from emulator.coding.coded import Coded, Held
from emulator.coding.rows import Array, offsets
from emulator.coding.slices import MOST_PIECES, WHOLE, deals, shares_of
from emulator.coding.threads import address
from emulator.coding.update import Orders, at_place, of_kind
from emulator.coding.xor import xor_rows
from emulator.protocol.bulk import Cache, Delivery
from emulator.protocol.framing import Frame, ProtocolError
from emulator.protocol.packing import unpack_start


class _Share(NamedTuple):
    slices: int
    salt: int


_NOTHING, _ALL = _Share(0, 0), _Share(WHOLE, 0)


class _Entry(NamedTuple):
    """A cache's pieces of one file, which lie in `data`."""

    slices: int
    pieces: Held
    data: Array


@dataclass(slots=True)
class _Moment:
    """A version of the cache, with the entries that the next one replaced."""

    replaced: dict[int, _Entry] = field(default_factory=dict)
    next: "_Moment | None" = None


class LiveCache(Cache):
    def __init__(self, head: list[Any], body: memoryview, frame: Frame) -> None:
        super().__init__(head[:-1], body, frame)
        self._start, (self._grid,) = unpack_start(head[-1]), self.grids
        if self._grid.pieces > MOST_PIECES:
            raise ValueError("it has too many pieces to follow the demand")
        self.version, self.held_bytes = self._start.update.version, 0
        self._entries: dict[int, _Entry] = {}
        # What it has been told to hold of each file: as one of its kind, and for its own users.
        self._common: dict[int, _Share] = {}
        self._own: set[int] = set()
        self._moment = _Moment()
        self._early: dict[int, Delivery] = {}
        self._watchers: dict[Callable[[], None], None] = {}
        self._announced = self.version
        self._obey(self._start.update.orders, self.layers[0], copies=False)

    def lend(self) -> "Loan":
        return Loan(self, self._moment)

    def update_from(self, delivery: Delivery) -> None:
        """A round that comes before its turn waits. Repair can finish rounds in any order."""
        if delivery.update is not None and delivery.update.version > self.version:
            self._early[delivery.update.version] = delivery
        while due := self._early.pop(self.version + 1, None):
            assert due.update is not None
            self._obey(due.update.orders, due.layers(self.grids)[0], copies=True)
            self.version += 1

    def watch(self, wake: Callable[[], None]) -> None:
        """`wake_watchers` calls it once, when there is a later version."""
        self._watchers[wake] = None

    def wake_watchers(self) -> None:
        """It is apart from the update, which may be made in another thread."""
        if self._announced < self.version:
            self._announced, watchers, self._watchers = self.version, self._watchers, {}
            for wake in watchers:
                wake()

    def pieces_since(self, moment: _Moment | None, files: set[int]) -> Coded:
        """Of each file, the most that it has held. Smaller shares are parts of larger ones."""
        found = {file: entry for file in files if (entry := self._entries.get(file))}
        while moment:
            for file in moment.replaced.keys() & files:
                if file not in found or found[file].slices < moment.replaced[file].slices:
                    found[file] = moment.replaced[file]
            moment = moment.next
        entries = [found[file] for file in sorted(found)]
        columns = zip(*(entry.pieces for entry in entries), [np.zeros(0, np.int64)] * 3, strict=True)
        return Coded.scattered(self._grid, Held(*map(np.concatenate, columns)), entries)

    def _obey(self, orders: Orders, heard: Coded, copies: bool) -> None:
        changed = {
            file: share for file in self._record(orders) if (share := self._share(file)).slices != self._slices(file)
        }
        new = {file: self._entry(file, share, heard, copies) for file, share in changed.items() if share.slices}
        old = {file: self._entries[file] for file in changed if file in self._entries}
        self.held_bytes += _bytes_in(new) - _bytes_in(old)
        if self.held_bytes > self._start.budget:
            raise ProtocolError("tells a cache to hold more than it has room for")
        # In this order, so that a thread that is decoding finds each entry in one place or the other.
        self._moment.replaced, self._moment.next = old, _Moment()
        self._moment = self._moment.next
        self._entries.update(new)
        for file in old.keys() - new.keys():
            del self._entries[file]

    def _record(self, orders: Orders) -> list[int]:
        """Returns the files of the orders that are for this cache."""
        kind, place, files = of_kind(self._start.kind), at_place(self._start.place), []
        for audience, file, slices, salt in zip(*(column.tolist() for column in orders), strict=True):
            if audience not in (kind, place):
                continue
            if not (0 <= file < len(self._grid.sizes) and 0 <= slices <= WHOLE):
                raise ProtocolError("tells a cache to hold what does not exist")
            files.append(file)
            if audience == place:
                (self._own.add if slices else self._own.discard)(file)
            elif slices:
                self._common[file] = _Share(slices, salt)
            else:
                self._common.pop(file, None)
        return files

    def _share(self, file: int) -> _Share:
        return _ALL if file in self._own else self._common.get(file, _NOTHING)

    def _slices(self, file: int) -> int:
        return self._entries[file].slices if file in self._entries else 0

    def _entry(self, file: int, share: _Share, heard: Coded, copies: bool) -> _Entry:
        grid, shrinks = self._grid, share.slices < self._slices(file)
        wanted = shares_of(
            deals(self._start.seed, grid.pieces), self._start.place, np.array([share.salt]), np.array([share.slices])
        )
        terms = file * grid.pieces + np.flatnonzero(wanted[0, : grid.filled[file]])
        source = self._entries[file].pieces if shrinks else heard.as_cache[0]
        found = np.searchsorted(source.terms, terms)
        if len(terms) and (found[-1] == len(source.terms) or (source.terms[found] != terms).any()):
            raise ProtocolError("tells a cache to hold pieces that it has not heard")
        pieces = Held(terms, source.addresses[found], source.lengths[found])
        return _copied(share.slices, pieces) if copies else _Entry(share.slices, pieces, heard.data)


class Loan:
    """The cache for one request, which keeps what the cache drops while it is open.

    That stands for decoding each packet as it comes: the server counts only on what a cache holds at the time.
    """

    def __init__(self, cache: LiveCache, since: _Moment) -> None:
        self._cache, self._since, self.fingerprint, self.grids = cache, since, cache.fingerprint, cache.grids

    def layers_for(self, file: int, rounds: Sequence[Delivery]) -> list[Coded]:
        files = {file}.union(*(each.layers(self.grids)[0].files for each in rounds))
        return [self._cache.pieces_since(self._since, files)]


def _copied(slices: int, pieces: Held) -> _Entry:
    bounds = offsets(pieces.lengths)
    data = np.empty(bounds[-1], np.uint8)
    xor_rows(np.arange(len(bounds)), pieces.addresses, pieces.lengths, bounds, address(data))
    return _Entry(slices, pieces._replace(addresses=address(data) + bounds[:-1]), data)


def _bytes_in(entries: dict[int, _Entry]) -> int:
    return sum(int(entry.pieces.lengths.sum()) for entry in entries.values())
