"""Telling whether a file is as it was: quickly by its stamp, and surely by its digest."""

import os
import stat
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Self

from blake3 import blake3

from emulator.wire.parts import PartHasher

_READ_AT_ONCE = 1 << 22


class Stamp(NamedTuple):
    """A `Stamp` has what the file system changes when a file is written."""

    size: int
    written_ns: int
    changed_ns: int
    inode: int
    is_executable: bool

    @classmethod
    def of(cls, status: os.stat_result) -> Self:
        return cls(
            status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino, bool(status.st_mode & stat.S_IXUSR)
        )


def stamp_at(path: Path | str) -> Stamp | None:
    try:
        return Stamp.of(os.stat(path))
    except OSError:
        return None


def digest_at(
    path: Path, stamp: Stamp, is_wanted: Callable[[], bool] = lambda: True, parts: PartHasher | None = None
) -> bytes | None:
    """Hash a file, or return None if it does not stay as stamped or the digest is no longer wanted."""
    digest = blake3()
    with path.open("rb", buffering=0) as file:
        while chunk := file.read(min(_READ_AT_ONCE, stamp.size + 1)):
            if not is_wanted() or Stamp.of(os.fstat(file.fileno())) != stamp:
                return None
            digest.update(chunk)
            if parts:
                parts.update(memoryview(chunk))
        return digest.digest() if Stamp.of(os.fstat(file.fileno())) == stamp else None
