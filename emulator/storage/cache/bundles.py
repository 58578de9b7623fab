"""A cache's bytes on disk. A bundle has what the cache holds of one file, or of one segment of a large file.

Each says which bytes it has, appears whole or not at all, and has a checksum. So whatever a kill leaves is a cache.
"""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_64, xxh3_64_digest, xxh3_64_intdigest

from emulator.client.life import OutdatedError
from emulator.control import Progress
from emulator.kernels.arrays import Array
from emulator.storage.cache.single_file import checksum_matches
from emulator.storage.files import Bytes, replace_unsynced, whole_or_nothing, writing_to
from emulator.storage.stamps import Stamp, stamp_at
from emulator.wire import framing
from emulator.wire.framing import CHECKSUM_SIZE, ProtocolError
from emulator.wire.packing import pack_integers, unpack_from_peer

FOLDER, CODE = "ccemu-pieces", 104
DAMAGED = "a part of the cache is damaged, and will be fetched again"
_NAME = re.compile(r"[0-9a-f]{24}-\d+")
# Larger bundles are mapped and synced. Smaller ones are read and written in one go.
_MOST_READ = 1 << 17
# A process that does not own the folder keeps so many bundles open, and they stay as they were if the owner changes it.
_MOST_OPEN = 1024


class Bundle(NamedTuple):
    """`data` is the bytes within the `edges`, end to end."""

    edges: Array
    data: Array


class Checked(NamedTuple):
    """`Checked` is what is known of a bundle without opening it. `shape` is a hash of its edges."""

    stamp: Stamp | None
    checksum: bytes
    shape: int
    size: int


class Bundles:
    """`checked` has every bundle by name. Unless `writes` is set, changes are made only in memory."""

    def __init__(self, cache_folder: Path) -> None:
        self.folder, self.writes = cache_folder / FOLDER, False
        self.checked: dict[str, Checked] = {}
        # This process has compared these with their checksums. The others are trusted by their stamps until read.
        self._sound: set[str] = set()
        self._open: dict[str, Bundle] = {}
        # This says that a bundle has been dropped as damaged since the last `check`.
        self.has_lost_some = False

    def __contains__(self, name: str) -> bool:
        return name in self.checked

    @property
    def size(self) -> int:
        return sum(each.size for each in self.checked.values())

    def has(self, name: str, edges: Array) -> bool:
        return name in self.checked and self.checked[name].shape == _shape_of(edges)

    def check(self, progress: Progress) -> int:
        """Read the bundles that are not as they were when last checked, and return how many are damaged."""
        names = list(filter(_NAME.fullmatch, os.listdir(self.folder))) if self.folder.is_dir() else []
        known, folder, self.has_lost_some = self.checked, f"{self.folder}/", False
        same = {name for name in names if name in known and known[name].stamp == stamp_at(folder + name)}
        if not self.writes:
            same -= set(names[:_MOST_OPEN]) - self._sound
        for name in known.keys() - same:
            self._forget(name)
        damaged, new = 0, [name for name in names if name not in same]
        for done, name in enumerate(new):
            progress("checking the cache", done, len(new))
            try:
                bundle, known[name] = self._load(name)
                if not self.writes and len(self._open) < _MOST_OPEN:
                    self._open[name] = bundle
            except FileNotFoundError:
                pass  # Another process has dropped it.
            except (OSError, ProtocolError):
                damaged += 1
                self.drop(name)
        return damaged

    def get(self, name: str) -> Bundle:
        if name in self._open:
            return self._open[name]
        try:
            bundle, checked = self._load(name)
            if name in self.checked and checked.checksum == self.checked[name].checksum:
                return bundle
        except ProtocolError:
            self.has_lost_some = True
            self.drop(name)
            raise OutdatedError(DAMAGED) from None
        except FileNotFoundError:
            pass
        raise OutdatedError("another process has changed the cache")

    def drop(self, name: str) -> None:
        self._forget(name)
        if self.writes:
            with writing_to(self.folder / name):
                (self.folder / name).unlink(missing_ok=True)

    @contextmanager
    def writing(self, name: str, edges: Array) -> Iterator[Callable[[Bytes], None]]:
        """Any earlier bundle of this name goes first, so that the folder is never over its room."""
        if name in self:
            self.drop(name)
        shape, size, path, data = _shape_of(edges), size_within(edges), f"{self.folder}/{name}", bytearray()
        if not self.writes:
            yield data.extend
            self._open[name] = Bundle(edges, np.frombuffer(data, np.uint8))
            self.checked[name] = Checked(None, b"", shape, size)
            return
        data += framing.start_of(framing.pack([CODE, name, pack_integers(edges)]), size)
        if size <= _MOST_READ:
            yield data.extend
            # Syncing takes longer than all else. What a power cut spoils fails its checksum, and is fetched again.
            replace_unsynced(path, data + (digest := xxh3_64_digest(data)))
        else:
            with whole_or_nothing(self.folder, Path(path)) as file:
                checksum = xxh3_64()

                def write(part: Bytes) -> None:
                    checksum.update(part)
                    with writing_to(path):
                        file.write(part)

                write(bytes(data))
                yield write
                write(digest := checksum.digest())
        self.checked[name] = Checked(stamp_at(path), digest, shape, size)
        self._sound.add(name)

    def _forget(self, name: str) -> None:
        self.checked.pop(name, None)
        self._open.pop(name, None)
        self._sound.discard(name)

    def _load(self, name: str) -> tuple[Bundle, Checked]:
        with open(f"{self.folder}/{name}", "rb") as file:
            stamp, is_checked = Stamp.of(os.fstat(file.fileno())), False
            if stamp.size <= _MOST_READ:
                frame: Array = np.frombuffer(file.read(), np.uint8)
            else:
                is_checked = name in self._sound or checksum_matches(file, stamp.size)
                frame = np.memmap(file, np.uint8, "r").view(np.ndarray)
        head, body = framing.split(frame, is_checked)
        if len(head) != 3 or head[:2] != [CODE, name]:
            raise ProtocolError("is another bundle")
        edges = unpack_from_peer(head[2])
        if len(edges) % 2 or not len(body) or (np.diff(edges) <= 0).any() or size_within(edges) != len(body):
            raise ProtocolError("has ranges that do not match its bytes")
        self._sound.add(name)
        checked = Checked(stamp, bytes(frame[-CHECKSUM_SIZE:]), _shape_of(edges), len(body))
        return Bundle(edges, np.frombuffer(body, np.uint8)), checked


def _shape_of(edges: Array) -> int:
    return xxh3_64_intdigest(edges.tobytes())


def size_within(edges: Array) -> int:
    return int(np.add.reduce(edges[1::2] - edges[::2]))
