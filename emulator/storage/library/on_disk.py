"""A library that is read from disk as it is needed. Each read is checked against the file as it was hashed."""

import os
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emulator.coding.encoder import Fetch, Pieces
from emulator.coding.grid import Grid
from emulator.inputs.catalogue import in_name_order
from emulator.kernels import threads
from emulator.kernels.arrays import Array, offsets
from emulator.server.library import FileChangedError, Library
from emulator.storage.stamps import Stamp, stamp_at
from emulator.wire.bulk import Label
from emulator.wire.inventory import Attributes


class Hashed(NamedTuple):
    stamp: Stamp
    digest: bytes


class DiskLibrary(Library):
    """A `DiskLibrary` `is_doubted` once a file was not found as it was, which may have been a passing fault."""

    on_disk = True
    is_doubted = False

    def __init__(self, folder: Path, files: Mapping[str, Hashed]) -> None:
        names = in_name_order(files)
        self._disk = _Disk([folder / name for name in names], [files[name].stamp for name in names])
        sizes = np.array([stamp.size for stamp in self._disk.stamps], np.int64)
        super().__init__([Label(name, files[name].digest) for name in names], sizes, self._disk)
        self.hashed_again: set[str] = set()
        self.attributes = [Attributes(stamp.written_ns, stamp.is_executable) for stamp in self._disk.stamps]

    @property
    def is_spoiled(self) -> bool:
        return self._disk.is_spoiled

    def is_current(self, file: int) -> bool:
        is_same = stamp_at(self._disk.paths[file]) == self._disk.stamps[file]
        self.is_doubted |= not is_same
        return is_same


class _Disk:
    def __init__(self, paths: list[Path], stamps: list[Stamp]) -> None:
        self.paths, self.stamps, self.is_spoiled = paths, stamps, False

    def fetcher(self, grid: Grid, starts: Array) -> Fetch:
        return partial(self._fetch, grid, starts)

    def read(self, file: int, starts: Array, lengths: Array) -> Array:
        bounds = offsets(lengths).tolist()
        buffer = np.empty(bounds[-1], np.uint8)
        self._read(file, [(start, buffer.data[bounds[i] : bounds[i + 1]]) for i, start in enumerate(starts.tolist())])
        return buffer

    def _fetch(self, grid: Grid, starts: Array, terms: Array) -> Pieces:
        """Each piece is read once, and neighbours in one go."""
        distinct, which = np.unique(terms, return_inverse=True)
        places, lengths = grid.locate(distinct, starts)
        files, bounds = distinct // grid.pieces, offsets(lengths)
        buffer = np.empty(bounds[-1], np.uint8)
        runs = np.flatnonzero((np.diff(distinct, prepend=-2) != 1) | (np.diff(files, prepend=-1) != 0))
        edges, firsts = np.append(bounds[runs], bounds[-1]).tolist(), np.flatnonzero(np.diff(files[runs], prepend=-1))
        for first, end in pairwise([*firsts.tolist(), len(runs)]):
            parts = [(int(places[runs[run]]), buffer.data[edges[run] : edges[run + 1]]) for run in range(first, end)]
            self._read(int(files[runs[first]]), parts)
        return Pieces(bounds[:-1][which] + threads.address(buffer), lengths[which], buffer)

    def _read(self, file: int, parts: list[tuple[int, memoryview]]) -> None:
        with suppress(OSError), self.paths[file].open("rb", buffering=0) as source:
            for place, room in parts:
                while len(room) and (count := os.preadv(source.fileno(), [room], place)):
                    place, room = place + count, room[count:]
            if Stamp.of(os.fstat(source.fileno())) == self.stamps[file]:
                return
        self.is_spoiled = True
        raise FileChangedError(f"library: {self.paths[file]} has changed")
