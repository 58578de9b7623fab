"""Frames: a fixed prefix, a msgpack head, a raw body and a checksum. See docs/formats.md."""

import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import msgpack
import numpy as np
from xxhash import xxh3_64, xxh3_64_digest

from emulator.kernels.arrays import Array

Frame = bytes | Array

MAGIC, VERSION = b"CC", 1
PREFIX = struct.Struct("<2sBIQ")
CHECKSUM_SIZE = 8
OVERHEAD = PREFIX.size + CHECKSUM_SIZE
_STAGING_SIZE = 1 << 14
_SHORT = 256
ANY_NAME = "surrogateescape"  # A file's name need not be UTF-8.

_NO_BODY = memoryview(b"")

_local = threading.local()


class ProtocolError(Exception):
    """Bytes from a peer or a file break the format. The message reads on from "it ..."."""


@contextmanager
def malformed_as_error() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, OverflowError) as error:
        raise ProtocolError(f"is malformed: {error}") from error


def view(frame: Frame) -> memoryview:
    return memoryview(frame) if isinstance(frame, bytes) else frame.data


class Stream(NamedTuple):
    """A `Stream` is a frame that is too large to hold. Its parts are made as they are read, and only once."""

    size: int
    body_size: int
    parts: Iterator[bytes | memoryview]


def pack(head: list[Any]) -> bytes:
    try:
        packer = _local.packer
    except AttributeError:  # A new packer for each frame would cost more than the packing.
        packer = _local.packer = msgpack.Packer(unicode_errors=ANY_NAME)
    packed: bytes = packer.pack(head)
    return packed


def start_of(head: bytes, body_size: int) -> bytes:
    """Return all of a frame that comes before its body."""
    return PREFIX.pack(MAGIC, VERSION, len(head), body_size) + head


def build(head: list[Any]) -> bytes:
    packed = pack(head)
    start = PREFIX.pack(MAGIC, VERSION, len(packed), 0) + packed
    return start + xxh3_64_digest(start)


def around(head: bytes, body_size: int, fill: Callable[[Array], None]) -> Array:
    """Build a frame whose body `fill` writes in place, so that bulk bytes are never copied."""
    start = start_of(head, body_size)
    frame = np.empty(len(start) + body_size + CHECKSUM_SIZE, np.uint8)
    frame.data[: len(start)] = start
    fill(frame[len(start) : -CHECKSUM_SIZE])
    frame.data[-CHECKSUM_SIZE:] = xxh3_64_digest(frame.data[:-CHECKSUM_SIZE])
    return frame


def streamed(head: bytes, body_size: int, body: Iterator[memoryview]) -> Stream:
    def parts() -> Iterator[bytes | memoryview]:
        start = start_of(head, body_size)
        checksum = xxh3_64(start)
        yield start
        for part in body:
            checksum.update(part)
            yield part
        yield checksum.digest()

    return Stream(OVERHEAD + len(head) + body_size, body_size, parts())


def sizes(start: bytes | memoryview) -> tuple[int, int]:
    """Read the size of the whole frame and of its body from its prefix."""
    if len(start) < PREFIX.size:
        raise ProtocolError("is cut short" if MAGIC.startswith(bytes(start[:2])) else "is not in ccemu's format")
    magic, version, head_size, body_size = PREFIX.unpack_from(start)
    if magic != MAGIC:
        raise ProtocolError("is not in ccemu's format")
    if version != VERSION:
        raise ProtocolError(f"has format version {version}, and this ccemu has version {VERSION}")
    return OVERHEAD + head_size + body_size, body_size


def split(frame: Frame, checked: bool = False) -> tuple[list[Any], memoryview]:
    """Return the head and the read-only body of a whole frame. `checked` says that its checksum is known to match."""
    # Most frames are short messages, whose parts are quicker to copy than to view.
    data = frame if type(frame) is bytes and len(frame) < _SHORT else memoryview(frame)  # type: ignore[arg-type]
    size, body_size = sizes(data)
    if len(data) != size:
        raise ProtocolError("is cut short" if len(data) < size else "has bytes after its end")
    end = size - CHECKSUM_SIZE
    if not checked and xxh3_64_digest(data[:end]) != data[end:]:
        raise ProtocolError("has been altered: a checksum does not match")
    body = memoryview(data)[end - body_size : end].toreadonly() if body_size else _NO_BODY
    return unpack(data[PREFIX.size : end - body_size]), body


def unpack(packed: bytes | memoryview) -> list[Any]:
    try:
        head = msgpack.unpackb(packed, unicode_errors=ANY_NAME)
    except (ValueError, TypeError) as error:
        raise ProtocolError("has a head that is not msgpack") from error
    if not isinstance(head, list) or not head:
        raise ProtocolError("has a head that is no message")
    return head


class FrameReader:
    """A `FrameReader` cuts a byte stream into frames: write into `space()`, say how much with `filled`, and `pop`.

    A frame over `limit` is refused from its prefix. `trailer` bytes after each frame are returned with it.
    """

    def __init__(self, limit: int) -> None:
        self.limit, self.trailer = limit, 0
        self._staging = memoryview(bytearray(_STAGING_SIZE))
        self._start = self._end = 0
        self._large: Array | None = None
        self._large_filled = 0

    def space(self) -> memoryview:
        """Return the buffer to read into. Call this only once `pop` has returned None."""
        if self._large is not None:
            return self._large.data[self._large_filled :]
        held = self._end - self._start
        self._staging[:held] = self._staging[self._start : self._end]
        self._start, self._end = 0, held
        return self._staging[held:]

    @property
    def lacking(self) -> int:
        """A small frame lacks at least this many bytes, once `pop` has returned None."""
        held = self._staging[self._start : self._end]
        return (sizes(held)[0] if len(held) >= PREFIX.size else PREFIX.size) - len(held)

    def filled(self, count: int) -> None:
        if self._large is not None:
            self._large_filled += count
        else:
            self._end += count

    def hand_over(self, least: int) -> tuple[int, bytes] | None:
        """If the next frame has at least this size, return its size and start, and leave the rest to the caller."""
        held = self._staging[self._start : self._end]
        if self._large is not None or len(held) < PREFIX.size or not least <= (size := sizes(held)[0]) <= self.limit:
            return None
        self._start = self._end
        return size, bytes(held)

    def pop(self) -> Frame | None:
        if self._large is not None:
            if self._large_filled < len(self._large):
                return None
            large, self._large = self._large, None
            return large
        held = self._staging[self._start : self._end]
        if len(held) < PREFIX.size and MAGIC.startswith(bytes(held[:2])):
            return None
        size = sizes(held)[0]
        if size > self.limit:
            raise ProtocolError(f"has a frame of {size:,} bytes, over the limit of {self.limit:,}")
        size += self.trailer
        if size <= len(held):
            self._start += size
            return bytes(held[:size])
        if size > _STAGING_SIZE:
            self._large, self._large_filled = np.empty(size, np.uint8), len(held)
            self._large.data[: len(held)] = held
            self._start = self._end
        return None
