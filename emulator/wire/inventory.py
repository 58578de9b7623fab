"""What outlives a change to the library: each file's identity, and how random caches sample the files."""

import struct
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import msgpack
from blake3 import blake3

from emulator.coding.grid import Grid
from emulator.kernels.arrays import Array
from emulator.wire import framing
from emulator.wire.framing import ProtocolError
from emulator.wire.packing import pack_integers, unpack_from_peer

NO_SALT = -1
_ATTRIBUTES = struct.Struct("<qI?")


class FileVersion(NamedTuple):
    name: str
    size: int
    digest: bytes

    @property
    def identity(self) -> str:
        """A file's identity is a hash of its name and its content."""
        return blake3(self.digest + self.name.encode(errors="surrogatepass")).hexdigest(12)


class Attributes(NamedTuple):
    """A file's `Attributes` are no part of its identity, so a change to them costs no cache anything."""

    written_ns: int
    is_executable: bool


def position_by_number(typed: str) -> int:
    """Turn a file's number, which people count from 1, into its position. Any other text gives -1."""
    return int(typed) - 1 if typed.isdecimal() and len(typed) < 10 else -1


def pack_files(files: Iterable[FileVersion]) -> bytes:
    return framing.pack(list(files))


def unpack_files(packed: bytes) -> list[FileVersion]:
    try:
        files = [FileVersion(*each) for each in msgpack.unpackb(packed, unicode_errors=framing.ANY_NAME)]
        if all(tuple(map(type, each)) == (str, int, bytes) and each.size >= 0 for each in files):
            return files
    except (ValueError, TypeError):
        pass
    raise ProtocolError("has a malformed list of files")


def pack_attributes(listed: Iterable[Attributes]) -> bytes:
    """A time is in seconds and nanoseconds, since 64 bits of nanoseconds cannot hold every file system's times."""
    return b"".join(_ATTRIBUTES.pack(*divmod(written_ns, 10**9), is_executable) for written_ns, is_executable in listed)


def unpack_attributes(packed: bytes, files: int) -> list[Attributes]:
    if len(packed) != files * _ATTRIBUTES.size:
        raise ProtocolError("has attributes that do not fit its files")
    return [Attributes(seconds * 10**9 + rest, flag) for seconds, rest, flag in _ATTRIBUTES.iter_unpack(packed)]


def digest_of_files(packed: bytes) -> bytes:
    return blake3(packed).digest(16)


class Sampling(NamedTuple):
    """`Sampling` cuts each file into `pieces`, or all files into pieces of one `width`. Two zeros leave that open.

    A cache's seed and a file's salt say which of its pieces the cache holds.
    """

    pieces: int
    width: int
    salts: Array

    @classmethod
    def of(cls, grid: Grid, salts: Array) -> Self:
        """Files of one size are described by their pieces' width, which a later file of another size can then share."""
        width = grid.width or (int(grid.widths[0]) if grid.sizes.min() == grid.sizes.max() else 0)
        return cls(0 if width else grid.pieces, width, salts)

    def packed(self) -> list[Any]:
        return [self.pieces, self.width, pack_integers(self.salts)]

    @classmethod
    def unpacked(cls, packed: Any, files: int) -> Self:
        match packed:
            case [int(pieces), int(width), salts] if 0 <= min(pieces, width) <= max(pieces, width) < 1 << 40:
                if len(sampling := unpack_from_peer(salts)) == files:
                    return cls(pieces, width, sampling)
        raise ProtocolError("has a malformed sampling")


class Proposal(NamedTuple):
    """A `Proposal` is a stored cache's layout: its layers' `pieces`, and for a random cache its `sampling`."""

    fingerprint: bytes
    pieces: list[int]
    sampling: Sampling | None
