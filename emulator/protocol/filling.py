"""Filling drafts with bytes. Only the server can, since that takes the files."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Protocol

import numpy as np

from emulator.coding.encoder import SLAB_BYTES, Fetch, encode
from emulator.coding.grid import Grid
from emulator.coding.rows import Array, Plan, Rows
from emulator.coding.threads import address
from emulator.protocol import framing
from emulator.protocol.bulk import Draft
from emulator.protocol.framing import Frame, Stream
from emulator.protocol.ranges import layer_starts


class Store(Protocol):
    def fetcher(self, grid: Grid, starts: Array) -> Fetch:
        """For the pieces of a layer that begins at `starts[file]` in each file."""

    def read(self, file: int, starts: Array, lengths: Array) -> Array:
        """Ranges of one file, end to end."""


class Encoder:
    def __init__(self, grids: Sequence[Grid], store: Store) -> None:
        self.grids = grids
        self._fetches = [store.fetcher(grid, own) for grid, own in zip(grids, layer_starts(grids), strict=False)]

    def frame(self, draft: Draft) -> Frame:
        def fill(body: Array) -> None:
            target = address(body)
            for plan, fetch, bounds in zip(draft.plans, self._fetches, draft.bounds, strict=True):
                encode(plan, fetch, bounds, target)
                target += int(bounds[-1])

        return framing.around(draft.head, draft.payload, fill)

    def stream(self, cache: Draft) -> Stream:
        """A cache's frame, made a slab at a time as it is sent."""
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
