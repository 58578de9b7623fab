"""The frames that carry pieces: a user's cache, a part of its refill, and one round of the broadcast."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Protocol

import msgpack
import numpy as np

from emulator.coding.coded import Coded
from emulator.coding.columns import VERSIONS, plans_in, split, versioning_in
from emulator.coding.grid import Grid
from emulator.coding.rows import Plan, Rows
from emulator.coding.update import Versioning
from emulator.kernels.arrays import Array, offsets
from emulator.kernels.threads import address
from emulator.wire import framing, packing
from emulator.wire.compact import unpack_columns
from emulator.wire.framing import Frame, ProtocolError, malformed_as_error
from emulator.wire.ranges import Ranges, ranges_of, rows_around

CACHE, DELIVERY, COMPACT_DELIVERY, REFILL_PART, SIGNALS = 100, 101, 102, 103, 105
# Only a gateway is sent rounds of parts.
PART_DELIVERY = 110
# A round with coefficients has a code of its own, so that a reader of XORs refuses it.
WEIGHTED_DELIVERY = 111
# Only a run with viewers has these.
SEGMENT_CACHE, SEGMENT_ROUND, VIEWING_NOTICE = 106, 107, 108
# Format 2 adds a piece width to a layer, and format 3 is a cache that follows the demand. A cache is written in the
# oldest that will do, which older users read. Format 4 is only on disk, where it is the index of a folder.
# Format 5 names the caches that its user reads, and format 6 has coefficients.
LIVE_FORMAT, INDEX_FORMAT, READER_FORMAT, WEIGHTED_FORMAT = 3, 4, 5, 6
CACHE_FORMATS = (1, 2, LIVE_FORMAT, READER_FORMAT, WEIGHTED_FORMAT)
_LARGEST_FILE = 1 << 40


class Label(NamedTuple):
    name: str
    digest: bytes


class Listing(NamedTuple):
    """A `Listing` names a request that a round serves. The request is `complete` once it needs no later round."""

    serial: int
    cache: int
    file: int
    complete: bool


class Listings(Mapping[int, Listing]):
    """`Listings` maps serials to listings. `rows` has each serial's position, which is all that most hearers need."""

    def __init__(self, serials: Array, caches: Array, files: Array, complete: Array) -> None:
        self.rows = {serial: row for row, serial in enumerate(serials.tolist())}
        self._caches, self._files, self.complete = caches, files, complete.tolist()

    def __getitem__(self, serial: int) -> Listing:
        row = self.rows[serial]
        return Listing(serial, self._caches.item(row), self._files.item(row), self.complete[row])

    def __iter__(self) -> Iterator[int]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)


class RefillPart(NamedTuple):
    """A `RefillPart` carries the next of the bytes that a cache has said it lacks."""

    data: memoryview

    @staticmethod
    def frame_of(data: memoryview) -> Frame:
        return framing.around(framing.pack([REFILL_PART]), len(data), lambda body: np.copyto(body, np.asarray(data)))


class ReadableCache(Protocol):
    """This is all that decoding one request may use of a cache."""

    fingerprint: bytes
    grids: tuple[Grid, ...]

    def layers_for(self, file: int, rounds: Sequence["Delivery"]) -> list[Coded]:
        """Return at least the entries that bear on this file and these rounds, layer by layer."""


class Cache:
    """A `Cache` is what one user or node stores. `reads` are the nodes, from 0, whose caches its user reads too."""

    # This counts the updates that the cache has had.
    version = 0
    follows = False

    def __init__(self, head: list[Any], body: memoryview, frame: Frame) -> None:
        if head[1] not in CACHE_FORMATS:
            raise ProtocolError(f"has cache format {head[1]!r}, and this ccemu reads up to {CACHE_FORMATS[-1]}")
        _, _, fingerprint, wire_id, layout, plans, reads = head if head[1] == READER_FORMAT else [*head, []]
        self.reads: list[int] = [_typed(node, int) for node in reads]
        # The fingerprint names the library and the placement behind this cache.
        self.fingerprint, self.wire_id, self.frame = _typed(fingerprint, bytes), _typed(wire_id, int), frame
        self.grids = _grids(_typed(layout, bytes))
        self._plans, self.body = plans, body

    @cached_property
    def entries(self) -> list[Rows]:
        """Each layer's entries are unpacked on first use, since the lists can take far more room than the frame."""
        try:
            return [packing.unpack_plan(plan).xors for plan, _ in zip(self._plans, self.grids, strict=True)]
        except (ValueError, TypeError, LookupError, OverflowError) as error:
            raise ProtocolError(f"has a malformed cache: {error}") from error

    @cached_property
    def xors(self) -> list[Rows]:
        """These are each layer's entries that combine several pieces. Most caches have none, which is quick to see."""
        with malformed_as_error():
            is_plain = all(packing.unpack_integers(plan[0]).max(initial=1) == 1 for plan in self._plans)
        return [Rows.none()] * len(self.grids) if is_plain else list(map(Rows.combinations, self.entries))

    def lend(self) -> ReadableCache:
        """Return the cache as a request that is made now may use it."""
        return self

    def layers_for(self, file: int, rounds: Sequence["Delivery"]) -> list[Coded]:
        return self.layers

    def find(self, ranges: Ranges) -> tuple[Array, object]:
        """Return the address of each range that lies within one entry, or else 0, and what keeps those valid."""
        held = ranges_of(self.entries, self.grids)
        rows, starts = rows_around(held, ranges), address(np.frombuffer(self.body, np.uint8)) + offsets(held.lengths)
        return np.where(rows < 0, 0, starts[rows] + ranges.starts - np.append(held.starts, 0)[rows]), self.body

    @cached_property
    def layers(self) -> list[Coded]:
        try:
            return _layers(list(map(Plan, self.entries)), self.grids, self.body)
        except ValueError as error:
            raise ProtocolError(f"has a malformed cache: {error}") from error


class Delivery:
    """A `Delivery` is one round of packets. All who heard it share this object, and none changes it."""

    def __init__(self, head: list[Any], body: memoryview) -> None:
        code, fingerprint, number, packed, named, *rest = head
        listings, self.plans, versioning = (_compact_parts if code == COMPACT_DELIVERY else _parts)(packed, *rest)
        self.needs, self.update = versioning or Versioning(0)
        self.fingerprint, self.round, self.body = _typed(fingerprint, bytes), _typed(number, int), body
        self.listings = Listings(*listings)
        self.labels = {file: Label(_typed(name, str), _typed(digest, bytes)) for file, name, digest in named}
        self._layers: dict[tuple[Grid, ...], list[Coded]] = {}
        self._lock = threading.Lock()

    @property
    def changes_caches(self) -> bool:
        return self.update is not None

    @property
    def is_empty(self) -> bool:
        return not len(self.body)

    @cached_property
    def effort(self) -> int:
        """This estimates one user's work on the round, in bytes: its part of the packets, and all their terms."""
        return len(self.body) // len(self.labels) + 4 * sum(len(p.xors.terms) for p in self.plans) if self.labels else 0

    def layers(self, grids: tuple[Grid, ...]) -> list[Coded]:
        """Return each layer's packets. Only a cache's `grids` say how files are cut, and so where each packet ends."""
        if known := self._layers.get(grids):
            return known
        with self._lock:
            if grids not in self._layers:
                try:
                    plans, body = self._packets()
                    self._layers[grids] = _layers(plans, grids, body)
                except ValueError as error:
                    raise ProtocolError(f"does not fit the cache: {error}") from error
            return self._layers[grids]

    def _packets(self) -> tuple[list[Plan], memoryview]:
        return self.plans, self.body


_Parts = tuple[list[Array], list[Plan], Versioning | None]


def _parts(listings: Any, plans: Any, versioning: Any = None) -> _Parts:
    columns = list(map(packing.unpack_integers, listings))
    if len(set(map(len, columns))) != 1:
        raise ValueError("the listings differ in length")
    return (
        columns,
        list(map(packing.unpack_plan, plans)),
        None if versioning is None else packing.unpack_versioning(versioning),
    )


def _compact_parts(packed: Any) -> _Parts:
    columns = split(unpack_columns(_typed(packed, bytes)))
    return columns[:VERSIONS], plans_in(columns), versioning_in(columns)


@lru_cache(maxsize=4)
def _grids(layout: bytes) -> tuple[Grid, ...]:
    grids = tuple(_grid(*layer) for layer in msgpack.unpackb(layout))
    if len({len(grid.sizes) for grid in grids}) != 1:
        raise ValueError("the layers disagree on the files")
    return grids


def _grid(pieces: Any, packed_sizes: Any, width: Any = 0) -> Grid:
    sizes, count = packing.unpack_integers(packed_sizes), _typed(pieces, int)
    largest = min(_LARGEST_FILE, count * _typed(width, int) or _LARGEST_FILE)
    if not (0 < count * len(sizes) <= packing.MOST_INTEGERS and 0 <= sizes.min() <= sizes.max() <= largest):
        raise ValueError("the files' layout is out of range")
    return Grid(sizes, count, width)


def _layers(plans: Sequence[Plan], grids: Sequence[Grid], body: memoryview) -> list[Coded]:
    data, layers = np.frombuffer(body, np.uint8), []
    for plan, grid in zip(plans, grids, strict=True):
        layers.append(Coded(plan, grid, data))
        data = data[len(layers[-1].data) :]
    if len(data):
        raise ValueError("bytes are left over")
    return layers


def _typed(value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise TypeError(f"a field is no {kind.__name__}")
    return value
