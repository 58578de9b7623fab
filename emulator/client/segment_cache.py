"""A viewer's cache: some segments whole, and a share of others. It may follow the demand, as the broadcast orders."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from emulator.client.live_cache import Updating
from emulator.coding.coded import Coded
from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array, offsets
from emulator.kernels.threads import address
from emulator.wire.bulk import Delivery
from emulator.wire.framing import Frame, ProtocolError
from emulator.wire.segments import CacheHead, SegmentRound


class Entry(NamedTuple):
    """`data` has the `level` pieces that are held, in their order."""

    level: int
    data: Array


class SegmentCache(Updating):
    def __init__(self, head: list[Any], body: memoryview, frame: Frame) -> None:
        self._head = own = CacheHead.unpacked(head)
        self.fingerprint, self.wire_id, self.follows, self.frame, self.body = (
            own.fingerprint,
            own.place,
            own.follows,
            frame,
            body,
        )
        self.names, self.segments, self.grids, self.reads = own.names, own.segments, (own.segments.grid,), []
        self._begin_at(own.version)
        sizes = np.where(own.levels == self.segments.pieces, self.grids[0].sizes, own.levels * self.segments.width)
        self._data, self._bounds, self.held_bytes = np.frombuffer(body, np.uint8), offsets(sizes), len(body)
        if self._bounds[-1] != len(body):
            raise ValueError("a cache's levels do not fit its bytes")
        self._changed: dict[int, Entry] = {}
        self._views: dict[SegmentView, None] = {}

    def view(self) -> "SegmentView":
        self._views[view := SegmentView(self)] = None
        return view

    def close(self, view: "SegmentView") -> None:
        del self._views[view]

    def entry(self, segment: int) -> Entry:
        return self._changed.get(segment) or Entry(
            self._head.levels.item(segment), self._data[self._bounds[segment] : self._bounds[segment + 1]]
        )

    def _version_made_by(self, delivery: Delivery) -> int | None:
        return delivery.contents.version if isinstance(delivery, SegmentRound) and delivery.changes_caches else None

    def _apply(self, delivery: Delivery) -> None:
        assert isinstance(delivery, SegmentRound)
        for kind, segment, level in delivery.contents.orders.tolist():
            if kind != self._head.kind:
                continue
            if not (segment < len(self.segments) and level <= self.segments.pieces):
                raise ProtocolError("tells a cache to hold what does not exist")
            source = old = self.entry(segment)
            if level > old.level:
                if segment != delivery.contents.segments[0] or len(delivery.body) != self.grids[0].sizes[segment]:
                    raise ProtocolError("tells a cache to hold pieces that it has not heard")
                source = Entry(self.segments.pieces, np.frombuffer(delivery.body, np.uint8))
            # The order matters: a thread that is decoding must find each piece in one place or the other.
            for view in list(self._views) if level < old.level else ():
                view.keep(segment, old)
            new = self._changed[segment] = self._share_of(segment, source, level)
            self.held_bytes += len(new.data) - len(old.data)
            if self.held_bytes > self._head.budget:
                raise ProtocolError("tells a cache to hold more than it has room for")

    def _share_of(self, segment: int, source: Entry, level: int) -> Entry:
        if level in (0, source.level):
            return Entry(level, source.data[: len(source.data) if level else 0].copy())
        width, titles = self.segments.width, self.segments.title_of(np.full(2, segment))
        had, kept = self.segments.held_pieces(self.wire_id, titles, np.array([source.level, level]))
        pieces = np.pad(source.data, (0, source.level * width - len(source.data))).reshape(-1, width)
        return Entry(level, pieces[kept[had]].ravel())


class SegmentView:
    """A `SegmentView` is the cache for one viewing. It keeps what the cache drops while the viewing is open.

    For other titles, that stands for decoding each packet as it comes: the server counts only on what is held then.
    """

    def __init__(self, cache: SegmentCache) -> None:
        self._cache, self._dropped = cache, dict[int, Entry]()

    def keep(self, segment: int, entry: Entry) -> None:
        self._dropped[segment] = max(self._dropped.get(segment, entry), entry, key=lambda each: each.level)

    def pieces_of(self, wanted: Iterable[int]) -> Coded:
        segments, layout, grid = np.array(sorted(wanted), np.int64), self._cache.segments, self._cache.grids[0]
        entries = list(map(self._entry, segments.tolist()))
        levels, starts = np.array([(entry.level, address(entry.data)) for entry in entries]).T
        rows, pieces = np.nonzero(layout.held_pieces(self._cache.wire_id, layout.title_of(segments), levels))
        terms = Rows.plain(segments[rows] * grid.pieces + pieces)
        addresses = starts[rows] + layout.width * (np.arange(len(rows)) - offsets(levels)[rows])
        return Coded.scattered(grid, Plan(terms), addresses, grid.row_lengths(terms), entries)

    def _entry(self, segment: int) -> Entry:
        held = self._cache.entry(segment)
        return dropped if (dropped := self._dropped.get(segment)) and dropped.level > held.level else held
