"""Where one layout's pieces lie among the bundles."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from blake3 import blake3

from emulator.client.live_cache import Entry
from emulator.coding.coded import PlainPieces
from emulator.kernels.arrays import Array
from emulator.kernels.threads import address
from emulator.storage.cache.bundles import Bundles
from emulator.wire.bulk import Cache
from emulator.wire.framing import ProtocolError
from emulator.wire.inventory import FileVersion
from emulator.wire.ranges import Ranges, edges_of, layer_starts, positions_in, ranges_of, runs, sizes_with_xors

# A file is divided into segments of at least this size, and into no more than so many. A kill loses at most one.
_LEAST_SEGMENT, _MOST_SEGMENTS = 1 << 22, 64


class Target(NamedTuple):
    """A `Target` says which bytes of a file a bundle is to hold."""

    name: str
    file: int
    edges: Array


class BundleMap:
    """An entry is in the bundle of the segment in which it starts."""

    def __init__(self, cache: Cache, files: Sequence[FileVersion], bundles: Bundles) -> None:
        self.bundles, self._grids, self._bases = bundles, cache.grids, layer_starts(cache.grids)
        if [each.size for each in files] != self._bases[-1].tolist():
            raise ProtocolError("has a cache that does not fit its files")
        self.ranges = ranges_of(cache.entries, cache.grids)
        self._sizes = sizes_with_xors(cache.entries, cache.grids)
        self.xor_ranges = [self.ranges.take(self.ranges.files == file) for file in range(len(files), len(self._sizes))]
        self._segments = np.maximum(_LEAST_SEGMENT, -(-self._sizes // _MOST_SEGMENTS))
        # XORs are good only for this very library, layout and place.
        own = cache.fingerprint + f" {cache.wire_id}".encode()
        of_xors = [blake3(own + bytes([layer % 256])).hexdigest(12) for layer in range(len(cache.grids))]
        self._identities = [*(each.identity for each in files), *of_xors]

    @property
    def is_complete(self) -> bool:
        return all(map(self.has, self.targets(self.ranges)))

    def has(self, target: Target) -> bool:
        return np.array_equal(self.bundles.edges.get(target.name, ()), target.edges)

    def targets(self, ranges: Ranges) -> Iterator[Target]:
        for name, rows in self.by_bundle(ranges):
            yield Target(name, ranges.files.item(rows[0]), edges_of(ranges.starts[rows], ranges.lengths[rows]))

    def by_bundle(self, ranges: Ranges) -> Iterator[tuple[str, Array]]:
        """Yield each bundle's name with the rows of its ranges, by rising start."""
        order = np.lexsort((ranges.starts, ranges.files))
        files, segments = ranges.files[order], (ranges.starts // self._segments[ranges.files])[order]
        for run in runs(files, segments):
            yield f"{self._identities[files[run.start]]}-{segments[run.start]}", order[run]

    def names_of(self, file: int) -> list[str]:
        count = -(-self._sizes.item(file) // self._segments.item(file))
        return [
            name for segment in range(count) if (name := f"{self._identities[file]}-{segment}") in self.bundles.edges
        ]

    def ranges_of_pieces(self, layer: int, terms: Array) -> Ranges:
        return Ranges(terms // self._grids[layer].pieces, *self._grids[layer].locate(terms, self._bases[layer]))

    def pieces_of(self, layer: int, file: int) -> Entry:
        terms = self._grids[layer].terms_of(np.array([file] if self.names_of(file) else [], np.int64))
        ranges = self.ranges_of_pieces(layer, terms)
        addresses, owners = self.find(file, ranges)
        return Entry(PlainPieces(*(column[addresses > 0] for column in (terms, addresses, ranges.lengths))), owners)

    def find(self, file: int, ranges: Ranges) -> tuple[Array, list[Array]]:
        """Return the address of each of one file's ranges, or 0, and the arrays that keep those addresses valid."""
        addresses, owners = np.zeros(len(ranges.starts), np.int64), []
        for edges, data in map(self.bundles.get, self.names_of(file)):
            rows = np.flatnonzero((ranges.starts >= edges[0]) & (ranges.starts < edges[-1]))
            positions = positions_in(edges, ranges.starts[rows], ranges.lengths[rows])
            addresses[rows[positions >= 0]] = address(data) + positions[positions >= 0]
            owners.append(data)
        return addresses, owners
