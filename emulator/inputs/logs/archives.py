"""The members of zip and tar archives, as streams. Damage is refused, and never taken for the archive's end."""

import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from typing import BinaryIO, NamedTuple

from emulator.errors import InputError
from emulator.inputs.compressed import BLOCK, damaged
from emulator.inputs.logs.paths import oldest_first

_TAR_BLOCK = 512
_LONGEST_TAR_HEADER = 1 << 20
_ZIP_END, _LONGEST_ZIP_END = b"PK\5\6", 22 + 0xFFFF
# zipfile unpacks all that it reads at once, and LZMA can make 7,000 bytes of one.
_LZMA_BITE = 1 << 12


class Member(NamedTuple):
    """`size` is what the archive says. A link has no `blocks`."""

    name: str
    size: int
    blocks: Iterator[bytes] | None


def is_zip(start: bytes) -> bool:
    return start.startswith((b"PK\3\4", _ZIP_END))


def is_tar(start: bytes) -> bool:
    return start[257:263] in (b"ustar\0", b"ustar ") or _tar_header(start[:_TAR_BLOCK]) is not None


def zip_members(name: str, file: BinaryIO) -> list[Member]:
    file.seek(max(0, file.seek(0, io.SEEK_END) - _LONGEST_ZIP_END))
    end = file.read().rpartition(_ZIP_END)[2]
    with _zip_faults(name):
        archive = zipfile.ZipFile(file)
    entries = archive.infolist()
    if int.from_bytes(end[6:8], "little") not in (len(entries) & 0xFFFF, 0xFFFF):
        raise damaged("trace", name, "zip")
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        raise InputError(f"trace: {name} is not a text file; save it as text, such as CSV for a spreadsheet")
    files = sorted((e for e in entries if e.file_size or not e.is_dir()), key=lambda e: oldest_first(e.filename))
    return [Member(each.filename, each.file_size, _zipped(name, archive, each)) for each in files]


def _zipped(name: str, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[bytes]:
    if entry.flag_bits & 1:
        raise InputError(f"trace: {name} has a password; unpack it, and give the log itself")
    # It is read as it is stored, for our own decompressor, whose output is capped.
    if entry.compress_type == zipfile.ZIP_BZIP2:
        entry = copy(entry)
        entry.compress_type, entry.file_size = zipfile.ZIP_STORED, entry.compress_size
        del entry.CRC
    with _zip_faults(name), archive.open(entry) as member:
        while block := member.read(_LZMA_BITE if entry.compress_type == zipfile.ZIP_LZMA else BLOCK):
            yield block


@contextmanager
def _zip_faults(name: str) -> Iterator[None]:
    try:
        yield
    except NotImplementedError as error:
        raise InputError(f"trace: {name} is damaged, or a rare kind of zip file ({error}); unpack it first") from None
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError, OverflowError):
        raise damaged("trace", name, "zip") from None


def tar_members(name: str, blocks: Iterator[bytes]) -> Iterator[Member]:
    """`tarfile` would stop without a word at a damaged header, or at a cut between two members."""
    stream, is_closed, extended = _TarStream(name, blocks), False, dict[bytes, bytes]()
    while stream.has_more():
        if is_closed := stream.skip_zeros():
            continue
        if (header := _tar_header(b"".join(stream.take(_TAR_BLOCK)))) is None:
            raise damaged("trace", name, "tar")
        if header.type in (tarfile.GNUTYPE_LONGNAME, tarfile.GNUTYPE_LONGLINK, tarfile.XHDTYPE, tarfile.XGLTYPE):
            extended |= _extension(name, header, stream)
            continue
        if header.issparse() or any(key.startswith(b"GNU.sparse") for key in extended):
            raise InputError(f"trace: {name} was made with tar --sparse; unpack it, and give the log itself")
        size = int(extended[b"size"]) if re.fullmatch(rb"\d{1,19}", extended.get(b"size", b"")) else header.size
        path, content, extended = extended.get(b"path", b"").decode(errors="replace"), stream.take(size), {}
        if not header.isdir():
            yield Member(path or header.name, size, content if header.isreg() else None)
        for _ in content:  # This skips whatever was left unread.
            pass
        b"".join(stream.take(-size % _TAR_BLOCK))
    if not is_closed:
        raise damaged("trace", name, "tar")


def _tar_header(block: bytes) -> tarfile.TarInfo | None:
    try:
        header = tarfile.TarInfo.frombuf(block, "utf-8", "replace")
    except tarfile.HeaderError:
        return None
    return header if header.size >= 0 else None


def _extension(name: str, header: tarfile.TarInfo, stream: "_TarStream") -> dict[bytes, bytes]:
    if header.size > _LONGEST_TAR_HEADER:
        raise damaged("trace", name, "tar")
    data = b"".join(stream.take(header.size + -header.size % _TAR_BLOCK)).rstrip(b"\0")
    if header.type == tarfile.XHDTYPE:
        return dict(re.findall(rb"(?m)^\d+ ([\w.]+)=(.*)", data))
    return {b"path": data} if header.type == tarfile.GNUTYPE_LONGNAME else {}


class _TarStream:
    """A `_TarStream` gives a tar file's bytes in order. All but its last block are multiples of a header's length."""

    def __init__(self, name: str, blocks: Iterator[bytes]) -> None:
        self._name, self._blocks, self._block, self._at = name, blocks, b"", 0

    def has_more(self) -> bool:
        if self._at == len(self._block):
            self._block, self._at = next(self._blocks, b""), 0
        return bool(self._block)

    def skip_zeros(self) -> bool:
        """Skip blocks of zeros, and say whether there were any. They end an archive, and another may follow."""
        if not self._block.startswith(bytes(_TAR_BLOCK), self._at):
            return False
        rest = len(self._block[self._at :].lstrip(b"\0"))
        self._at = (len(self._block) - rest) // _TAR_BLOCK * _TAR_BLOCK if rest else len(self._block)
        return True

    def take(self, count: int) -> Iterator[bytes]:
        while count:
            if not self.has_more():
                raise damaged("trace", self._name, "tar")
            data = self._block[self._at : self._at + count]
            self._at, count = self._at + len(data), count - len(data)
            yield data
