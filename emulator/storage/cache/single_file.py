"""A cache in one file. It is mapped and never read whole, so it may be larger than memory."""

from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from xxhash import xxh3_64

from emulator.control import Progress, no_progress
from emulator.errors import InputError
from emulator.kernels.arrays import Array
from emulator.storage.files import whole_or_nothing, writing_to
from emulator.wire import framing
from emulator.wire.framing import ProtocolError

_READ_AT_ONCE = 1 << 22


def mapped(key: str, path: Path) -> Array:
    try:
        with path.open("rb") as file:
            if not path.stat().st_size:
                return np.frombuffer(file.read(), np.uint8)
            return np.memmap(file, np.uint8, "r").view(np.ndarray)
    except OSError as error:
        raise InputError(f"{key}: cannot read {path} ({error.strerror}); check the path") from None


def read_frame(path: Path, progress: Progress = no_progress) -> tuple[Array, list[Any]]:
    """Return the file's frame and its head. A damaged file raises ProtocolError."""
    frame, checked = mapped("cache", path), False
    if path.is_file():
        with path.open("rb") as file:
            checked = checksum_matches(file, len(frame), progress)
    return frame, framing.split(frame, checked)[0]


async def spool_cache(path: Path, progress: Progress, size: int, parts: AsyncIterator[memoryview]) -> Array:
    """Write a frame as it comes. It replaces the earlier cache only once it is whole and genuine."""
    checksum, done, tail = xxh3_64(), 0, b""
    with whole_or_nothing(path.parent, path) as file:
        async for part in parts:
            with writing_to(path):
                file.write(part)
            covered = max(0, size - framing.CHECKSUM_SIZE - done)
            checksum.update(part[:covered])
            done, tail = done + len(part), tail + bytes(part[covered:])
            progress("filling the cache, in bytes", done, size)
        if checksum.digest() != tail:
            raise ProtocolError("has been altered: a checksum does not match")
    return np.memmap(path, np.uint8, "r")


def checksum_matches(file: BinaryIO, size: int, progress: Progress = no_progress) -> bool:
    """The file is read plainly, since going through a map would make all of it resident."""
    checksum, left = xxh3_64(), size - framing.CHECKSUM_SIZE
    while left > 0 and (chunk := file.read(min(left, _READ_AT_ONCE))):
        checksum.update(chunk)
        left -= len(chunk)
        progress("checking the cache, in bytes", size - left, size)
    return file.read() == checksum.digest()
