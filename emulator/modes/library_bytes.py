"""The library's bytes: generated, read into memory, or read from disk as needed. Only the server has them."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np
from blake3 import blake3

from emulator.coding import threads
from emulator.coding.draws import fill_words
from emulator.coding.encoder import Fetch, Pieces
from emulator.coding.grid import Grid
from emulator.coding.rows import Array, offsets
from emulator.errors import InputError, RunError
from emulator.inputs.catalogue import Catalogue
from emulator.network.control import Progress, no_progress
from emulator.plan.seeds import derived
from emulator.protocol.bulk import Label
from emulator.protocol.library import Library

_READ_AT_ONCE = 1 << 22


class _InMemory:
    def __init__(self, data: Array, starts: Array) -> None:
        self._data, self._addresses = data, starts + threads.address(data)

    def fetcher(self, grid: Grid, starts: Array) -> Fetch:
        bases = self._addresses + starts
        return lambda terms: Pieces(*grid.locate(terms, bases), self._data)


class _OnDisk:
    """A file's size, times and inode are noted when it is hashed, and checked after every read."""

    def __init__(self, paths: list[Path]) -> None:
        self._paths = paths
        self._stamps: dict[int, tuple[int, ...]] = {}

    def hash(self, file: int, size: int) -> bytes:
        digest, read = blake3(), 0
        with _opened(self._paths[file]) as source:
            self._stamps[file] = _stamp(source)
            while chunk := source.read(_READ_AT_ONCE):
                read += len(chunk)
                digest.update(chunk)
            if read != size or _stamp(source) != self._stamps[file]:
                raise _restless(self._paths[file])
        return digest.digest()

    def fetcher(self, grid: Grid, starts: Array) -> Fetch:
        return partial(self._fetch, grid, starts)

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
        try:
            with self._paths[file].open("rb", buffering=0) as source:
                for place, room in parts:
                    while len(room) and (count := os.preadv(source.fileno(), [room], place)):
                        place, room = place + count, room[count:]
                change = None if _stamp(source) == self._stamps[file] else "has changed since the server started"
        except OSError as error:
            change = f"can no longer be read ({error.strerror})"
        if change:
            raise RunError(f"library: {self._paths[file]} {change}; start the server again once the library is at rest")


def load_library(catalogue: Catalogue, seed: int, from_disk: bool = False, progress: Progress = no_progress) -> Library:
    sizes = np.array(catalogue.sizes, np.int64)
    if from_disk and catalogue.folder:
        disk = _OnDisk([catalogue.folder / name for name in catalogue.names])
        return Library(
            _labels(catalogue, lambda file: disk.hash(file, sizes[file]), progress), sizes, disk, on_disk=True
        )
    starts = offsets(-(-sizes // 64) * 64)
    data = threads.touched(int(starts[-1]), meanwhile=lambda: fill_words(np.empty(0, np.uint64), 0, 0))  # starts numba

    def load(file: int) -> bytes:
        room = data[starts[file] : starts[file + 1]]
        if catalogue.folder is None:
            fill_words(room.view(np.uint64), derived(seed, "file", file), 0)
        else:
            with _opened(path := catalogue.folder / catalogue.names[file]) as source:
                if source.readinto(room[: sizes[file]].data) != sizes[file] or source.read(1):  # type: ignore[attr-defined]
                    raise _restless(path)
        return blake3(room[: sizes[file]].data).digest()

    return Library(_labels(catalogue, load, progress), sizes, _InMemory(data, starts[:-1]))


def _labels(catalogue: Catalogue, digest_of: Callable[[int], bytes], progress: Progress) -> list[Label]:
    done: list[None] = []

    def label(file: int) -> Label:
        found = Label(catalogue.names[file], digest_of(file))
        done.append(None)
        progress("reading the library", len(done), len(catalogue.names))
        return found

    spans = np.array_split(np.arange(len(catalogue.names)), 4 * threads.thread_count())
    large = sum(catalogue.sizes) >= threads.WORTH_A_THREAD
    return [each for span in threads.each(lambda span: list(map(label, span.tolist())), spans, large) for each in span]


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as source:
            yield source
    except OSError as error:
        raise InputError(f"library: cannot read {path} ({error.strerror}); fix or remove it") from None


def _stamp(source: BinaryIO) -> tuple[int, ...]:
    status = os.fstat(source.fileno())
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def _restless(path: Path) -> InputError:
    return InputError(f"library: {path} changed while it was read; run again when it is at rest")
