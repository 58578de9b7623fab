"""Files that may be compressed with gzip, bzip2, xz or zstd. The first bytes tell, and not the name."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from emulator.errors import InputError

_BLOCK = 1 << 18
# A few bytes of zstd can stand for 128 KiB, so it is fed in small bites.
_ZSTD_BITE = 1 << 11


def blocks_of(key: str, path: str | Path) -> Iterator[bytes]:
    """The decompressed bytes. `key` is the setting that named the file."""
    kind = None
    try:
        with open(path, "rb") as file:
            kind = _compression(file.peek(10)[:10])
            if kind == "zstd":
                yield from _zstd_blocks(file)
                return
            source: Any = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}[kind](file) if kind else file  # type: ignore[operator]
            while block := source.read(_BLOCK):
                yield block
    except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{key}: cannot read {path} ({error.strerror}); check the path") from None
        raise InputError(f"{key}: {path} is a cut or damaged {kind} file; fetch or compress it again") from None


def _compression(start: bytes) -> str | None:
    if start.startswith(b"BZh") and start[4:] in (b"1AY&SY", b"\x17rE8P\x90"):
        return "bzip2"
    if start[1:4] == b"\x2a\x4d\x18" and start[0] >> 4 == 5:  # a skippable frame
        return "zstd"
    marks = {b"\x1f\x8b\x08": "gzip", b"\xfd7zXZ\0": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
    return next((kind for mark, kind in marks.items() if start.startswith(mark)), None)


def _zstd_blocks(file: IO[bytes]) -> Iterator[bytes]:
    """Frame by frame, since the library's own reader takes a cut file for a whole one."""
    import zstandard

    decompressor, frame, pending = zstandard.ZstdDecompressor(max_window_size=1 << 31), None, bytearray()
    try:
        while data := file.read(_ZSTD_BITE):
            while data:
                frame = frame or decompressor.decompressobj()
                pending += frame.decompress(data)
                data, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
            if len(pending) >= _BLOCK:
                yield from (bytes(pending[at : at + _BLOCK]) for at in range(0, len(pending), _BLOCK))
                pending.clear()
    except zstandard.ZstdError:
        raise EOFError from None
    if frame:
        raise EOFError
    if pending:
        yield bytes(pending)
