"""A cache's bytes on disk. A bundle has what the cache holds of one file, or of one segment of a large file.

Each says itself which bytes it has, and appears whole or not at all. So whatever a kill leaves is a cache.
"""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_64

from emulator.client.life import OutdatedError
from emulator.control import Progress
from emulator.kernels.arrays import Array
from emulator.storage.cache.single_file import checksum_matches
from emulator.storage.files import Bytes, FileGroup, writing_to
from emulator.storage.stamps import Stamp, stamp_at
from emulator.wire import framing
from emulator.wire.framing import CHECKSUM_SIZE, ProtocolError
from emulator.wire.packing import pack_integers, unpack_from_peer

FOLDER, CODE = "ccemu-pieces", 104
_NAME = re.compile(r"[0-9a-f]{24}-\d+")
# Larger bundles are mapped, and smaller ones read.
_MOST_READ = 1 << 17
# So many bundles stay open, and so stay as they were if another process changes the folder.
_MOST_OPEN = 1024


class Bundle(NamedTuple):
    """`data` is the bytes within the `edges`, end to end."""

    edges: Array
    data: Array


class _Checked(NamedTuple):
    stamp: Stamp | None
    checksum: bytes


class Bundles:
    """`edges` has each bundle's byte ranges by name. Unless `writes` is set, changes are made only in memory."""

    def __init__(self, cache_folder: Path) -> None:
        self.folder, self.writes = cache_folder / FOLDER, False
        self.edges: dict[str, Array] = {}
        self._checked: dict[str, _Checked] = {}
        self._open: dict[str, Bundle] = {}

    @property
    def size(self) -> int:
        return sum(map(size_within, self.edges.values()))

    def check(self, progress: Progress) -> int:
        """Read the bundles that are new to this process, and return how many are damaged."""
        names = list(filter(_NAME.fullmatch, os.listdir(self.folder))) if self.folder.is_dir() else []
        same = {
            name
            for name in names
            if name in self._checked and self._checked[name].stamp == stamp_at(self.folder / name)
        }
        for name in self.edges.keys() - same:
            self._forget(name)
        damaged, new = 0, [name for name in names if name not in same]
        for done, name in enumerate(new):
            progress("checking the cache", done, len(new))
            try:
                self._note(name, *self._load(name, is_checked=False))
            except FileNotFoundError:
                pass  # Another process has dropped it.
            except (OSError, ProtocolError):
                damaged += 1
                self.drop(name)
        return damaged

    def get(self, name: str) -> Bundle:
        if name in self._open:
            return self._open[name]
        with suppress(FileNotFoundError, ProtocolError):
            bundle, checked = self._load(name, is_checked=True)
            if checked.checksum == self._checked[name].checksum:
                return bundle
        raise OutdatedError("another process has changed the cache")

    def drop(self, name: str) -> None:
        self._forget(name)
        if self.writes:
            with writing_to(self.folder / name):
                (self.folder / name).unlink(missing_ok=True)

    @contextmanager
    def writing(self, name: str, edges: Array, group: FileGroup | None = None) -> Iterator[Callable[[Bytes], None]]:
        """Any earlier bundle of this name goes first, so that the folder is never over its room.

        In a `group`, the bundle is there only once that is finished.
        """
        self.drop(name)
        if not self.writes:
            data = bytearray()
            yield data.extend
            self.edges[name], self._open[name] = edges, Bundle(edges, np.frombuffer(data, np.uint8))
            return
        head, checksum, path = framing.pack([CODE, name, pack_integers(edges)]), xxh3_64(), self.folder / name

        def take_in() -> None:
            self.edges[name], self._checked[name] = edges, _Checked(stamp_at(path), digest)
            if len(self._open) < _MOST_OPEN:
                self._open[name] = self.get(name)

        with nullcontext(group) if group else FileGroup() as own, own.writing(self.folder, path, take_in) as file:

            def write(part: Bytes) -> None:
                checksum.update(part)
                with writing_to(path):
                    file.write(part)

            write(framing.start_of(head, size_within(edges)))
            yield write
            write(digest := checksum.digest())

    def _note(self, name: str, bundle: Bundle, checked: _Checked) -> None:
        self.edges[name], self._checked[name] = bundle.edges, checked
        if len(self._open) < _MOST_OPEN:
            self._open[name] = bundle

    def _forget(self, name: str) -> None:
        for each in (self.edges, self._checked, self._open):
            each.pop(name, None)

    def _load(self, name: str, is_checked: bool) -> tuple[Bundle, _Checked]:
        with (self.folder / name).open("rb") as file:
            stamp = Stamp.of(os.fstat(file.fileno()))
            if stamp.size <= _MOST_READ:
                frame: Array = np.frombuffer(file.read(), np.uint8)
            else:
                is_checked = is_checked or checksum_matches(file, stamp.size)
                frame = np.memmap(file, np.uint8, "r").view(np.ndarray)
        head, body = framing.split(frame, is_checked)
        if len(head) != 3 or head[:2] != [CODE, name]:
            raise ProtocolError("is another bundle")
        edges = unpack_from_peer(head[2])
        if len(edges) % 2 or not len(body) or (np.diff(edges) <= 0).any() or size_within(edges) != len(body):
            raise ProtocolError("has ranges that do not match its bytes")
        return Bundle(edges, np.frombuffer(body, np.uint8)), _Checked(stamp, bytes(frame[-CHECKSUM_SIZE:]))


def size_within(edges: Array) -> int:
    return int((edges[1::2] - edges[::2]).sum())
