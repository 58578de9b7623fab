"""Text files however they were saved."""

import codecs
import gzip
import zlib
from pathlib import Path

from emulator.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Windows-1252 leaves five bytes undefined. Giving each its own character keeps different ids different.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def read_text(key: str, path: str | Path, limit: int, notes: list[str], encoding: str | None = None) -> str:
    """The file's text with plain line ends. `key` is the setting that named it."""
    data = _read_bytes(key, path, limit)
    try:
        text = data.decode(encoding or _encoding(data))
    except UnicodeError as error:
        if encoding or _encoding(data) != "utf-8":
            raise InputError(f"{key}: {path} is damaged ({error}); save it again as UTF-8") from None
        text = data.decode("utf-8", "surrogateescape").translate(_WINDOWS)
        other = " For another code page, add encoding=cp1251 or the like to trace_columns." * (key == "trace")
        notes.append(f"What is not UTF-8 in {path} was read as Windows-1252.{other}")
    if "\0" in text:
        raise InputError(f"{key}: {path} is not a text file; save it as text, such as CSV for a spreadsheet")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _read_bytes(key: str, path: str | Path, limit: int) -> bytes:
    try:
        with open(path, "rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(limit + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{key}: {path} is a cut or damaged gzip file; fetch or pack it again") from None
    except OSError as error:
        raise InputError(f"{key}: cannot read {path} ({error.strerror}); check the path") from None
    if len(data) > limit:
        raise InputError(f"{key}: {path} is over the limit of {limit >> 20:,} MiB; give a smaller file")
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: most characters are ASCII, so every other byte is zero.
    start = data[:4096]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(start) / 4:
            return encoding
    return "utf-8"
