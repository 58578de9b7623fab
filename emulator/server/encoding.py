"""Filling drafts with bytes. Only the server does it so, since that takes the files."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Protocol

import numpy as np

from emulator.coding.encoder import SLAB_BYTES, Fetch, Pieces, encode, end_to_end
from emulator.coding.grid import Grid
from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array
from emulator.kernels.threads import address
from emulator.wire import framing
from emulator.wire.drafts import Draft
from emulator.wire.framing import Frame, Stream
from emulator.wire.ranges import Ranges, layer_starts


class Store(Protocol):
    def fetcher(self, grid: Grid, starts: Array) -> Fetch:
        """Return a function that fetches pieces of a layer, which begins at `starts[file]` in each file."""

    def read(self, ranges: Ranges) -> Array:
        """Return these bytes end to end."""


class InMemory:
    """This store has all files in `data`, and file f from `starts[f]` on."""

    def __init__(self, data: Array, starts: Array) -> None:
        self.data, self.starts, self._addresses = data, starts, starts + address(data)

    def read(self, ranges: Ranges) -> Array:
        return end_to_end(self._addresses[ranges.files] + ranges.starts, ranges.lengths)

    def fetcher(self, grid: Grid, starts: Array) -> Fetch:
        bases = self._addresses + starts
        return lambda terms: Pieces(*grid.locate(terms, bases), self.data)


class Encoder:
    def __init__(self, grids: Sequence[Grid], store: Store) -> None:
        self.grids = grids
        self._fetches = [store.fetcher(grid, own) for grid, own in zip(grids, layer_starts(grids), strict=False)]

    def frame(self, draft: Draft) -> Frame:
        signals = max(1, draft.antennas)

        def fill(body: Array) -> None:
            target = address(body)
            for antenna in range(signals):
                for plan, fetch, bounds in zip(draft.plans, self._fetches, draft.bounds, strict=True):
                    encode(_on_antenna(plan, antenna) if draft.antennas else plan, fetch, bounds, target)
                    target += int(bounds[-1])

        return framing.around(draft.head, signals * draft.payload, fill)

    def stream(self, cache: Draft) -> Stream:
        """Return a cache's frame as a stream, which is encoded a slab at a time as it is sent."""
        slabs = (self.slabs(layer, plan.xors) for layer, plan in enumerate(cache.plans))
        return framing.streamed(cache.head, cache.payload, chain.from_iterable(slabs))

    def slabs(self, layer: int, entries: Rows) -> Iterator[memoryview]:
        first, bounds = 0, self.grids[layer].bounds(Plan(entries))
        while first < len(entries):
            end = max(first + 1, int(np.searchsorted(bounds, bounds[first] + SLAB_BYTES, "right")) - 1)
            own = bounds[first : end + 1] - bounds[first]
            slab = np.empty(own[-1], np.uint8)
            encode(Plan(entries.take(np.arange(first, end))), self._fetches[layer], own, address(slab))
            yield slab.data
            first = end


def _on_antenna(plan: Plan, antenna: int) -> Plan:
    """Packets without beams go out on the first antenna, while the others send zeros."""
    if plan.beams is not None:
        return plan.weighted(plan.beams[:, antenna])
    return Plan(Rows(np.zeros(plan.packets + 1, np.int64), plan.xors.terms[:0])) if antenna else plan
