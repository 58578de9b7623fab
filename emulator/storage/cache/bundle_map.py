"""Where one layout's pieces lie among the bundles."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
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
from emulator.wire.ranges import Ranges, layer_starts, positions_in, ranges_of, runs, sizes_with_xors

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
        self._cache, self._files, self._sizes = cache, files, sizes_with_xors(cache.xors, cache.grids)
        xors = ranges_of(cache.xors, cache.grids)
        self.xor_ranges = [xors.take(xors.files == file) for file in range(len(files), len(self._sizes))]
        self._segments = np.maximum(_LEAST_SEGMENT, -(-self._sizes // _MOST_SEGMENTS))

    @property
    def ranges(self) -> Ranges:
        """These are all the bytes that the cache is to hold. They take long to list where it has many files."""
        return ranges_of(self._cache.entries, self._grids)

    @property
    def is_complete(self) -> bool:
        return all(self.bundles.has(name, edges) for name, _, edges in self.targets(self.ranges))

    def targets(self, ranges: Ranges) -> Iterator[Target]:
        files, starts, lengths = ranges.take(ranges.order())
        segments, ends = starts // self._segments[files], starts + lengths
        opens_bundle = (np.diff(files, prepend=-1) != 0) | (np.diff(segments, prepend=-1) != 0)
        opens = np.flatnonzero(opens_bundle | (starts > np.roll(ends, 1)))
        edges = np.column_stack([starts[opens], ends[np.roll(opens, -1) - 1]]).ravel()
        bounds = pairwise([*(2 * np.flatnonzero(opens_bundle[opens])).tolist(), len(edges)])
        for file, segment in zip(files[opens_bundle].tolist(), segments[opens_bundle].tolist(), strict=True):
            yield Target(f"{self._identity(file)}-{segment}", file, edges[slice(*next(bounds))])

    def by_bundle(self, ranges: Ranges) -> Iterator[tuple[str, Array]]:
        """Yield each bundle's name with the rows of its ranges, by rising start."""
        order = ranges.order()
        files, segments = ranges.files[order], (ranges.starts // self._segments[ranges.files])[order]
        for run in runs(files, segments):
            yield f"{self._identity(files.item(run.start))}-{segments[run.start]}", order[run]

    def names_of(self, file: int, end: int | None = None) -> list[str]:
        """Name the file's bundles in order, or only those of the segments that start before `end`."""
        size, identity, end = self._segments.item(file), self._identity(file), end or self._sizes.item(file)
        names = (f"{identity}-{segment}" for segment in range(-(-end // size)))
        return [name for name in names if name in self.bundles]

    def _identity(self, file: int) -> str:
        """Return the start of a file's bundles' names. A layer's XORs fit only this library, layout and place."""
        if (layer := file - len(self._files)) < 0:
            return self._files[file].identity
        return blake3(self._cache.fingerprint + f" {self._cache.wire_id}".encode() + bytes([layer % 256])).hexdigest(12)

    def ranges_of_pieces(self, layer: int, terms: Array) -> Ranges:
        return Ranges(terms // self._grids[layer].pieces, *self._grids[layer].locate(terms, self._bases[layer]))

    def pieces_of(self, layer: int, file: int) -> Entry:
        terms = self._grids[layer].terms_of(np.array([file] if self.names_of(file) else [], np.int64))
        ranges = self.ranges_of_pieces(layer, terms)
        addresses, owners = self.find(file, ranges)
        return Entry(PlainPieces(*(column[addresses > 0] for column in (terms, addresses, ranges.lengths))), owners)

    def find(self, file: int, ranges: Ranges) -> tuple[Array, list[Array]]:
        """Return the address of each of one file's ranges, or 0, and the arrays that keep those addresses valid."""
        addresses, owners = np.zeros(len(ranges.starts), np.int64), list[Array]()
        if not len(addresses):
            return addresses, owners
        for edges, data in map(self.bundles.get, reversed(self.names_of(file, int(ranges.starts.max()) + 1))):
            rows = np.flatnonzero((ranges.starts >= edges[0]) & (ranges.starts < edges[-1]))
            positions = positions_in(edges, ranges.starts[rows], ranges.lengths[rows])
            addresses[rows[positions >= 0]] = address(data) + positions[positions >= 0]
            owners.append(data)
            if edges[0] <= ranges.starts.min():
                break
        return addresses, owners

    def holds_whole(self, file: int) -> bool:
        return bool(sum(self.bundles.checked[name].size for name in self.names_of(file)) == self._sizes[file])

    def read(self, file: int, start: int, end: int) -> Iterator[memoryview]:
        """Yield these bytes of a file that is held whole."""
        first = 0
        for name in self.names_of(file, end):
            if start < (last := first + self.bundles.checked[name].size):
                yield self.bundles.get(name).data.data[max(0, start - first) : max(0, end - first)]
            first = last
