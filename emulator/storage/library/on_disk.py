"""A library that is read from disk as it is needed. Each read is checked against the file as it was hashed."""

import os
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emulator.coding.encoder import Fetch, Pieces, end_to_end
from emulator.coding.grid import Grid
from emulator.inputs.catalogue import in_name_order
from emulator.kernels import threads
from emulator.kernels.arrays import Array, offsets
from emulator.server.library import FileChangedError, Library
from emulator.storage.stamps import Stamp, stamp_at
from emulator.wire.bulk import Label
from emulator.wire.inventory import Attributes
from emulator.wire.ranges import Ranges, runs

# Reading so many bytes that are not needed takes less time than a further call.
_LARGEST_GAP = 1 << 13


class Hashed(NamedTuple):
    """A large file has the digests of its `parts` too, end to end."""

    stamp: Stamp
    digest: bytes
    parts: bytes = b""


class DiskLibrary(Library):
    """A `DiskLibrary` `is_doubted` once a file was not found as it was, which may have been a passing fault."""

    on_disk = True
    is_doubted = False

    def __init__(self, folder: Path, files: Mapping[str, Hashed]) -> None:
        names = in_name_order(files)
        self._disk = _Disk([f"{folder}/{name}" for name in names], [files[name].stamp for name in names])
        sizes = np.array([stamp.size for stamp in self._disk.stamps], np.int64)
        super().__init__([Label(name, files[name].digest) for name in names], sizes, self._disk)
        self._parts = [files[name].parts for name in names]
        self.hashed_again: set[str] = set()
        self.attributes = [Attributes(stamp.written_ns, stamp.is_executable) for stamp in self._disk.stamps]

    @property
    def is_spoiled(self) -> bool:
        return self._disk.is_spoiled

    def digest_of(self, file: int, part: int) -> bytes:
        size = len(self.labels[file].digest)
        return self._parts[file][part * size : (part + 1) * size]

    def is_current(self, file: int) -> bool:
        is_same = stamp_at(self._disk.paths[file]) == self._disk.stamps[file]
        self.is_doubted |= not is_same
        return is_same


class _Disk:
    def __init__(self, paths: list[str], stamps: list[Stamp]) -> None:
        self.paths, self.stamps, self.is_spoiled = paths, stamps, False

    def fetcher(self, grid: Grid, starts: Array) -> Fetch:
        return partial(self._fetch, grid, starts)

    def read(self, ranges: Ranges) -> Array:
        loaded = self._load(ranges)
        return end_to_end(loaded.addresses, loaded.lengths)

    def _fetch(self, grid: Grid, starts: Array, terms: Array) -> Pieces:
        """Each piece is read once."""
        distinct, which = np.unique(terms, return_inverse=True)
        addresses, lengths, buffer = self._load(Ranges(distinct // grid.pieces, *grid.locate(distinct, starts)))
        return Pieces(addresses[which], lengths[which], buffer)

    def _load(self, ranges: Ranges) -> Pieces:
        """Ranges that follow each other closely are read in one go, with the gaps between them."""
        files, starts, lengths = ranges
        gaps = starts - np.roll(starts + lengths, 1)
        opens = (np.diff(files, prepend=-1) != 0) | (gaps < 0) | (gaps > _LARGEST_GAP)
        firsts, span = np.flatnonzero(opens), np.cumsum(opens) - 1
        bounds = offsets((starts + lengths)[np.roll(firsts, -1) - 1] - starts[firsts])
        buffer, places, edges = np.empty(bounds[-1], np.uint8), starts[firsts].tolist(), bounds.tolist()
        for run in runs(files[firsts]):
            parts = [(places[each], buffer.data[edges[each] : edges[each + 1]]) for each in range(run.start, run.stop)]
            self._read(files.item(firsts[run.start]), parts)
        return Pieces(threads.address(buffer) + (bounds[:-1] - starts[firsts])[span] + starts, lengths, buffer)

    def _read(self, file: int, parts: list[tuple[int, memoryview]]) -> None:
        with suppress(OSError), open(self.paths[file], "rb", buffering=0) as source:
            for place, room in parts:
                while len(room) and (count := os.preadv(source.fileno(), [room], place)):
                    place, room = place + count, room[count:]
            if Stamp.of(os.fstat(source.fileno())) == self.stamps[file]:
                return
        self.is_spoiled = True
        raise FileChangedError(f"library: {self.paths[file]} has changed")
