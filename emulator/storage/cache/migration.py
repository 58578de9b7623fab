"""A cache in one file, as earlier releases stored it. It knows its files only by number, so the server names them."""

from collections.abc import Iterator

import numpy as np

from emulator.kernels.arrays import Array, offsets
from emulator.storage.cache.bundle_map import BundleMap
from emulator.wire import messages
from emulator.wire.bulk import Cache
from emulator.wire.packing import pack_integers
from emulator.wire.ranges import Ranges, check_of, edges_of, layer_starts, ranges_of, runs


class WholeCache:
    def __init__(self, cache: Cache) -> None:
        self._body, ranges = cache.body, ranges_of(cache.entries, cache.grids)
        self.sizes = layer_starts(cache.grids)[-1]
        # These are its uncoded entries, each once and sorted by file and start, and where each lies in the body.
        order = ranges.order()
        is_first = (np.diff(ranges.files[order], prepend=-1) != 0) | (np.diff(ranges.starts[order], prepend=-1) != 0)
        rows = order[is_first & (ranges.files[order] < len(self.sizes))]
        self._ranges, self._places = ranges.take(rows), offsets(ranges.lengths)[rows]

    def description(self) -> messages.Identify:
        ranges, held, checks = self._ranges, [], [check_of([])] * len(self.sizes)
        for run in runs(ranges.files):
            file = ranges.files.item(run.start)
            held.append(Ranges.of_edges(file, edges_of(ranges.starts[run], ranges.lengths[run])))
            checks[file] = check_of(self._parts(np.arange(run.start, run.stop)))
        return messages.Identify(pack_integers(self.sizes), Ranges.joined(held).packed(), b"".join(checks))

    def copy_to(self, bundle_map: BundleMap, positions: Array) -> None:
        """Copy the cache into bundles. `positions` has each of its files' position in the map, or -1."""
        known = np.flatnonzero(positions[self._ranges.files] >= 0)
        ranges = self._ranges.take(known)._replace(files=positions[self._ranges.files[known]])
        for name, rows in bundle_map.by_bundle(ranges):
            with bundle_map.bundles.writing(name, edges_of(ranges.starts[rows], ranges.lengths[rows])) as write:
                for part in self._parts(known[rows]):
                    write(part)

    def _parts(self, rows: Array) -> Iterator[memoryview]:
        spans = zip(self._places[rows].tolist(), self._ranges.lengths[rows].tolist(), strict=True)
        return (self._body[place : place + length] for place, length in spans)
