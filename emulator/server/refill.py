"""The server's side of a refill: the bytes that a cache lacks, and names for a cache that knows none."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array
from emulator.server.encoding import Encoder
from emulator.server.library import CHANGED, FileChangedError, Library
from emulator.wire.bulk import RefillPart
from emulator.wire.framing import Frame, ProtocolError
from emulator.wire.messages import Outdated
from emulator.wire.ranges import CHECK_SIZE, Ranges, check_of, runs

_PART = 1 << 20
# A cache's file is compared with this many of the library's that have its size, from where the last match was.
_MOST_TRIED = 16


def supplied(library: Library, encoder: Encoder, layers: Sequence[Rows], wanted: Ranges) -> Iterator[Frame]:
    """Yield the frames of a refill, each made as it is sent. `layers` are the cache's entries."""
    try:
        for run in runs(np.maximum(wanted.files - len(library.labels) + 1, 0)):
            ranges, layer = wanted.take(run), wanted.files.item(run.start) - len(library.labels)
            parts = _read(library, ranges) if layer < 0 else _combined(encoder, layer, layers[layer], ranges)
            for part in parts:
                for start in range(0, len(part), _PART):
                    yield RefillPart.frame_of(part[start : start + _PART])
    except FileChangedError:
        yield Outdated(CHANGED).frame()


def identified(library: Library, sizes: Array, held: Ranges, checks: bytes) -> list[int]:
    """For each file that a cache was filled from, find a file here with the same bytes in the `held` ranges, or -1.

    Both libraries are in the order of their names, so a file is looked for just after the one before it.
    """
    if len(checks) != CHECK_SIZE * len(sizes):
        raise ProtocolError("has too few checks for its files")
    by_size: dict[int, list[int]] = {}
    for file, size in enumerate(library.sizes.tolist()):
        by_size.setdefault(size, []).append(file)
    found, last, ranges = [], -1, dict(held.by_file())
    for old, size in enumerate(sizes.tolist()):
        alike, check = by_size.get(size, []), checks[CHECK_SIZE * old : CHECK_SIZE * (old + 1)]
        first = bisect_right(alike, last)
        own, tried = ranges.get(old, Ranges.joined([])), alike[first : first + _MOST_TRIED]
        theirs = (check_of(_read(library, own._replace(files=np.full_like(own.files, file)))) for file in tried)
        found.append(next((file for file, other in zip(tried, theirs, strict=True) if other == check), -1))
        if old in ranges:  # A file of which nothing is held matches any of its size.
            last = max(last, found[-1])
    return found


def _read(library: Library, ranges: Ranges) -> Iterator[memoryview]:
    return (library.store.read(part).data for part in ranges.in_parts(_PART))


def _combined(encoder: Encoder, layer: int, entries: Rows, ranges: Ranges) -> Iterator[memoryview]:
    xors = entries.combinations()
    bounds = encoder.grids[layer].bounds(Plan(xors))
    for start, length in zip(ranges.starts.tolist(), ranges.lengths.tolist(), strict=True):
        rows = np.arange(*np.searchsorted(bounds, (start, start + length)))
        yield from encoder.slabs(layer, xors.take(rows))
