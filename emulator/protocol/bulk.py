"""The two frames that carry pieces: a user's cache, and one round of the broadcast."""

import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import msgpack
import numpy as np

from emulator.coding.coded import Coded
from emulator.coding.encoder import encode
from emulator.coding.grid import Grid
from emulator.coding.rows import Array, Plan, offsets
from emulator.coding.threads import address
from emulator.protocol import framing
from emulator.protocol.framing import Frame, ProtocolError
from emulator.protocol.packing import MOST_INTEGERS, pack_integers, pack_plan, unpack_integers, unpack_plan

CACHE, DELIVERY = 100, 101
CACHE_FORMAT = 1
_LARGEST_FILE = 1 << 40


class Label(NamedTuple):
    name: str
    digest: bytes


class Listing(NamedTuple):
    """A request that a round serves. It is complete once it needs no later round."""

    serial: int
    ticket: int
    file: int
    complete: bool


class Encoder:
    """Turns plans into frames. Only the server has one, since it needs the files' addresses."""

    def __init__(self, grids: Sequence[Grid], files: Array, fingerprint: bytes) -> None:
        self._grids, self._fingerprint = grids, fingerprint
        self._bases = list(files + np.cumsum([np.zeros_like(files), *(grid.sizes for grid in grids[:-1])], axis=0))
        self._layout = msgpack.packb([[grid.pieces, pack_integers(grid.sizes)] for grid in grids])

    def cache(self, ticket: int, plans: Sequence[Plan]) -> Frame:
        return self._frame([CACHE, CACHE_FORMAT, self._fingerprint, ticket, self._layout], plans)

    def delivery(
        self, number: int, listings: Sequence[Listing], labels: dict[int, Label], plans: Sequence[Plan]
    ) -> Frame:
        columns = [pack_integers(column) for column in np.array(listings, np.int64).T]
        named = [[file, *label] for file, label in labels.items()]
        return self._frame([DELIVERY, self._fingerprint, number, columns, named], plans)

    def _frame(self, head: list[Any], plans: Sequence[Plan]) -> Frame:
        trimmed = [grid.trim(plan) for grid, plan in zip(self._grids, plans, strict=True)]
        bounds = [offsets(grid.packet_lengths(plan)) for grid, plan in zip(self._grids, trimmed, strict=True)]

        def fill(body: Array) -> None:
            target = address(body)
            for layer in zip(trimmed, self._grids, self._bases, bounds, strict=True):
                encode(*layer, target)
                target += int(layer[-1][-1])

        size = sum(int(each[-1]) for each in bounds)
        return framing.build([*head, [pack_plan(plan) for plan in trimmed]], size, fill)


class Cache:
    """What one user stores. The fingerprint names the library and the placement that it came from."""

    def __init__(self, head: list[Any], body: memoryview, frame: Frame) -> None:
        if head[1] != CACHE_FORMAT:
            raise ProtocolError(f"has cache format {head[1]!r}, and this ccemu has format {CACHE_FORMAT}")
        _, _, fingerprint, ticket, layout, plans = head
        self.fingerprint, self.ticket, self.frame = _typed(fingerprint, bytes), _typed(ticket, int), frame
        self.grids = _grids(_typed(layout, bytes))
        self.layers = _layers([unpack_plan(plan) for plan in plans], self.grids, body)


class Delivery:
    """One round of packets. All who heard it share this object, and none changes it."""

    def __init__(self, head: list[Any], body: memoryview) -> None:
        _, fingerprint, number, columns, named, plans = head
        self.fingerprint, self.round = _typed(fingerprint, bytes), _typed(number, int)
        rows = zip(*(unpack_integers(column).tolist() for column in columns), strict=True)
        self.listings = {row[0]: Listing(*row) for row in rows}
        self.labels = {file: Label(_typed(name, str), _typed(digest, bytes)) for file, name, digest in named}
        self._plans, self._body = [unpack_plan(plan) for plan in plans], body
        self._layers: dict[tuple[Grid, ...], list[Coded]] = {}
        self._lock = threading.Lock()

    def layers(self, cache: Cache) -> list[Coded]:
        """The packets. Only a cache says how the files are cut, and so where each packet ends."""
        with self._lock:
            if cache.grids not in self._layers:
                try:
                    self._layers[cache.grids] = _layers(self._plans, cache.grids, self._body)
                except ValueError as error:
                    raise ProtocolError(f"does not fit the cache: {error}") from error
            return self._layers[cache.grids]


@lru_cache(maxsize=4)
def _grids(layout: bytes) -> tuple[Grid, ...]:
    layers = [(_typed(pieces, int), unpack_integers(sizes)) for pieces, sizes in msgpack.unpackb(layout)]
    for pieces, sizes in layers:
        if not (0 < pieces * len(sizes) <= MOST_INTEGERS and 0 <= sizes.min() <= sizes.max() <= _LARGEST_FILE):
            raise ValueError("the files' layout is out of range")
    if len({len(sizes) for _, sizes in layers}) != 1:
        raise ValueError("the layers disagree on the files")
    return tuple(Grid(sizes, pieces) for pieces, sizes in layers)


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
