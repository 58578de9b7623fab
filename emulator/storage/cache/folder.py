"""A `--cache` folder: bundles, and an index that says which layout they make up.

A folder that an earlier release filled has the whole cache in place of the index. That is used as it is for as long as
it fits. One process at a time owns the folder and writes to it. Any other reads it, and keeps the rest in memory.
"""

import fcntl
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack
from xxhash import xxh3_128_digest

from emulator.client.parsing import parse
from emulator.coding.grid import Grid
from emulator.control import Progress
from emulator.errors import counted
from emulator.storage.cache import notes
from emulator.storage.cache.bundles import Bundles
from emulator.storage.cache.notes import Notes, read_notes, write_notes
from emulator.storage.cache.single_file import read_frame
from emulator.storage.cache.stored import StoredCache, StoredLiveCache
from emulator.storage.files import remove_partial_files, replace_file, writing_to
from emulator.storage.stamps import Stamp, stamp_at
from emulator.wire import framing
from emulator.wire.bulk import CACHE, INDEX_FORMAT, LIVE_FORMAT, Cache
from emulator.wire.framing import ProtocolError, malformed_as_error
from emulator.wire.inventory import FileVersion, unpack_files

log = logging.getLogger("emulator.user")

CACHE_NAME = "ccemu-cache.bin"
# The index has this name while its bundles are still being fetched.
_NEXT_NAME = "ccemu-cache.next"


@dataclass
class Index:
    """An `Index` has the head of the cache's frame, the library's files and any sampling, as the server sent them."""

    head: bytes
    files: bytes
    sampling: list[Any] | None

    def __post_init__(self) -> None:
        with malformed_as_error():
            match fields := msgpack.unpackb(self.head):
                case [_, int(version), bytes(fingerprint), int(wire_id), *_]:
                    self._fields, self.is_live = list(fields), version == LIVE_FORMAT
                    self.fingerprint, self.wire_id = fingerprint, wire_id
                case _:
                    raise ValueError("it is no cache")

    @property
    def grids(self) -> tuple[Grid, ...]:
        with malformed_as_error():
            return Cache(self._fields[:6], memoryview(b""), b"").grids

    def frame(self) -> bytes:
        return framing.build([CACHE, INDEX_FORMAT, self.head, self.files, self.sampling])

    def as_it_is(self, bundles: Bundles) -> StoredCache:
        """Return the cache as it is now, which takes no updates."""
        with malformed_as_error():
            return StoredCache(self._fields[: -1 if self.is_live else None], unpack_files(self.files), bundles)

    def cache(self, bundles: Bundles, files: Sequence[FileVersion]) -> StoredCache | StoredLiveCache:
        """`files` are the index's own, unpacked."""
        with malformed_as_error():
            return (StoredLiveCache if self.is_live else StoredCache)(self._fields, files, bundles)


def read_stored(path: Path, progress: Progress) -> Cache | Index:
    """Read a whole cache or an index. A damaged one raises ProtocolError."""
    frame, fields = read_frame(path, progress)
    match fields[2:]:
        case [bytes(head), bytes(files), list() | None as sampling] if fields[:2] == [CACHE, INDEX_FORMAT]:
            return Index(head, files, sampling)
    if not isinstance(cache := parse(frame, checked=True), Cache):
        raise ProtocolError("is not a cache")
    return cache


class CacheFolder:
    """`stored` is what was there at the start of this turn. With `was_interrupted`, a refill had not ended."""

    def __init__(self, path: Path, progress: Progress) -> None:
        self.path, self.file, self._next, self._progress = path, path / CACHE_NAME, path / _NEXT_NAME, progress
        self.bundles, self.was_interrupted = Bundles(path), False
        self.stored: Cache | Index | None = None
        self._read: dict[Path, tuple[Stamp | None, Cache | Index | None]] = {}
        self._ownership: int | None = None
        self.notes, self.bundles.checked = read_notes(path / notes.NAME)

    def close(self) -> None:
        if self._ownership is not None:
            os.close(self._ownership)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Users who share a folder take turns, so the first fills it and the others find it filled."""
        if not self.file.exists() or os.access(self.path, os.W_OK):
            self.bundles.folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(self.path, os.O_RDONLY)
        try:
            with suppress(OSError):  # Some network file systems cannot lock a folder.
                fcntl.flock(handle, fcntl.LOCK_EX)
            self.bundles.writes = self.take_over()
            for folder in (self.path, self.bundles.folder) if self.bundles.writes else ():
                remove_partial_files(folder)
            self._look()
            yield
        finally:
            os.close(handle)

    def take_over(self) -> bool:
        """Return whether this process owns the folder now. It then does until it ends."""
        if self._ownership is None:
            if not os.access(self.bundles.folder, os.W_OK):
                return False
            handle = os.open(self.bundles.folder, os.O_RDONLY)
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(handle)
                return False
            except OSError:
                pass  # The file system cannot lock.
            self._ownership = handle
        return True

    @contextmanager
    def becoming(self, index: Index) -> Iterator[None]:
        """Wrap a refill. The index is written beforehand, so that after a kill the cache keeps its place and seed."""
        is_new = self.bundles.writes and (index != self.stored or self.was_interrupted)
        if is_new:
            replace_file(self._next, index.frame())
        yield
        if is_new:
            with writing_to(self.file):
                self._next.replace(self.file)

    def is_complete_for(self, index: Index) -> bool:
        """Say whether the bundles are known to be just what this index lists."""
        return self.notes.complete == self._hash_with(index)

    def note_complete(self, index: Index, list_blocks: Sequence[bytes], cache_blocks: Sequence[bytes]) -> None:
        earlier, self.notes = self.notes, Notes(self._hash_with(index), tuple(list_blocks), tuple(cache_blocks))
        if self.bundles.writes and self.notes != earlier:
            write_notes(self.path / notes.NAME, self.notes, self.bundles.checked)

    def _hash_with(self, index: Index) -> bytes:
        return xxh3_128_digest(msgpack.packb([index.head, index.files, self.bundles.checked]))

    def drop_whole_cache(self) -> None:
        if self.bundles.writes:
            with writing_to(self.file):
                self.file.unlink(missing_ok=True)
            self._read.clear()

    def drop_bundles(self) -> None:
        """Drop all bundles, once a whole cache has taken their place."""
        for name in list(self.bundles.checked):
            self.bundles.drop(name)
        if self.bundles.writes:
            self._next.unlink(missing_ok=True)

    def _look(self) -> None:
        present, coming = self._stored_at(self.file), self._stored_at(self._next)
        self.stored, self.was_interrupted = present if isinstance(present, Cache) else coming or present, bool(coming)
        if damaged := self.bundles.check(self._progress):
            log.warning("the cache is damaged in %s, which will be fetched again", counted(damaged, "part"))

    def _stored_at(self, path: Path) -> Cache | Index | None:
        """The file is read again only if another has taken its place."""
        stamp = stamp_at(path)
        if path not in self._read or self._read[path][0] != stamp:
            self._read[path] = stamp, None
            try:
                self._read[path] = stamp, read_stored(path, self._progress) if stamp else None
            except ProtocolError as error:
                log.warning("the cache is damaged (it %s), so it will be filled again", error)
        return self._read[path][1]
