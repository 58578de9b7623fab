"""Files that may be compressed with gzip, bzip2, xz or zstd. The first bytes tell, and not the name.

One file may hold several streams, with zeros between them. Python's own readers take such padding, or a damaged later
stream, for the file's end. Here every byte is read, or the file is refused.
"""

import bz2
import lzma
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Protocol

from emulator.errors import InputError

BLOCK = 1 << 18
_MARKS = {b"\x1f\x8b\x08": "gzip", b"\xfd7zXZ\0": "xz", b"\x28\xb5\x2f\xfd": "zstd"}


def blocks_of(key: str, path: str | Path) -> Iterator[bytes]:
    """Yield the file's decompressed bytes. `key` is the setting that named the file."""
    start, blocks = peeked(stored_blocks(key, path))
    kind = compression(start)
    return peeked(decompressed(key, path, kind, blocks))[1] if kind else blocks


def stored_blocks(key: str, path: str | Path) -> Iterator[bytes]:
    try:
        with open(path, "rb") as file:
            while block := file.read(BLOCK):
                yield block
    except OSError as error:
        raise unreadable(key, path, error) from None


def unreadable(key: str, path: str | Path, error: OSError) -> InputError:
    return InputError(f"{key}: cannot read {path} ({error.strerror}); check the path")


def damaged(key: str, name: str | Path, kind: str) -> InputError:
    return InputError(f"{key}: {name} is a cut or damaged {kind} file; fetch or compress it again")


def peeked(blocks: Iterable[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """Return the first block, and all of them. Each but the last has `BLOCK` bytes, however they came."""
    even = _evened(blocks)
    start = next(even, b"")
    return start, chain([start], even)


def _evened(blocks: Iterable[bytes]) -> Iterator[bytes]:
    pending = bytearray()
    for block in blocks:
        if not pending and len(block) == BLOCK:
            yield block
            continue
        pending += block
        while len(pending) >= BLOCK:
            yield bytes(pending[:BLOCK])
            del pending[:BLOCK]
    if pending:
        yield bytes(pending)


def compression(start: bytes) -> str | None:
    if start.startswith(b"BZh") and start[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
        return "bzip2"
    if start[1:4] == b"\x2a\x4d\x18" and start[0] >> 4 == 5:  # The file starts with a skippable frame.
        return "zstd"
    return next((kind for mark, kind in _MARKS.items() if start.startswith(mark)), None)


def decompressed(key: str, name: str | Path, kind: str, blocks: Iterable[bytes]) -> Iterator[bytes]:
    new_stream, bite = _DECOMPRESSORS[kind]
    stream = None
    for data in (block[at : at + bite] for block in blocks for at in range(0, len(block), bite)):
        while (stream and (data or not stream.needs_input)) or (data := data.lstrip(b"\0")):
            stream = stream or new_stream()
            try:
                unpacked = stream.decompress(data, BLOCK)
            except (OSError, ValueError, zlib.error, lzma.LZMAError):
                raise damaged(key, name, kind) from None
            data, stream = (stream.unused_data, None) if stream.eof else (b"", stream)
            yield unpacked
    if stream:
        raise damaged(key, name, kind)


class _Decompressor(Protocol):
    """This is the interface of the decompressors of `bz2` and `lzma`."""

    @property
    def eof(self) -> bool: ...

    @property
    def needs_input(self) -> bool: ...

    @property
    def unused_data(self) -> bytes: ...

    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


class _Gzip:
    def __init__(self) -> None:
        self._own = zlib.decompressobj(wbits=31)
        self.eof, self.needs_input, self.unused_data = False, True, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        unpacked = self._own.decompress(self._own.unconsumed_tail + data, max_length)
        self.eof, self.needs_input, self.unused_data = self._own.eof, len(unpacked) < max_length, self._own.unused_data
        return unpacked


class _Zstd:
    def __init__(self) -> None:
        import zstandard

        self._own = zstandard.ZstdDecompressor(max_window_size=1 << 31).decompressobj()
        self._fault = zstandard.ZstdError
        self.eof, self.needs_input, self.unused_data = False, True, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        try:
            unpacked = self._own.decompress(data)
        except self._fault as error:
            raise ValueError(error) from None
        self.eof, self.unused_data = self._own.eof, self._own.unused_data
        return unpacked


# This says how to begin a stream, and how many bytes to feed it at once. zstd's output cannot be capped, and four of
# its bytes can stand for 128 KiB.
_DECOMPRESSORS: dict[str, tuple[Callable[[], _Decompressor], int]] = {
    "gzip": (_Gzip, 1 << 14),
    "bzip2": (bz2.BZ2Decompressor, 1 << 14),
    "xz": (lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ), 1 << 14),
    "zstd": (_Zstd, 1 << 10),
}
