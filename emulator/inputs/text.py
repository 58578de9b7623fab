"""Text files however they were saved."""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from emulator.errors import InputError
from emulator.inputs.compressed import blocks_of, peeked

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
# Windows-1252 leaves five bytes undefined. Giving each its own character keeps different ids different.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def read_text(key: str, path: str | Path, limit: int, notes: list[str]) -> str:
    """Return the file's text with plain line ends. `key` is the setting that named it."""
    text = "".join(decoded(key, path, limited(key, path, blocks_of(key, path), limit), notes))
    check_is_text(key, path, text)
    return text


def check_is_text(key: str, path: str | Path, text: str) -> None:
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{key}: {path} is not a text file, as line {line} shows; save it as text, such as CSV for a spreadsheet"
        )


def without_leading_zeros(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """A log that was emptied while its server had it open begins with them. UTF-16 and UTF-32 keep theirs."""
    for block in blocks:
        if block != bytes(len(block)):
            start, rest = peeked(chain([block.lstrip(b"\0")], blocks))
            zeros = len(block) - len(block.lstrip(b"\0"))
            if zeros < 4 and (_encoding(block) == "utf-32" or _encoding(start) != "utf-8"):
                rest = peeked(chain([bytes(zeros)], rest))[1]
            yield from rest


def limited(
    key: str, path: str | Path, blocks: Iterable[bytes], limit: int, fix: str = "give a smaller file"
) -> Iterator[bytes]:
    size = 0
    for block in blocks:
        if (size := size + len(block)) > limit:
            raise InputError(f"{key}: {path} is over the limit of {limit >> 20:,} MiB; {fix}")
        yield block


def decoded(
    key: str, path: str | Path, blocks: Iterator[bytes], notes: list[str], encoding: str | None = None, hint: str = ""
) -> Iterator[str]:
    """Yield the text in parts, with plain line ends. `hint` follows the note on bytes that are not UTF-8."""
    first = next(blocks, b"")
    lenient = encoding is None and _encoding(first) == "utf-8"
    decoder = codecs.getincrementaldecoder(encoding or _encoding(first))("surrogateescape" if lenient else "strict")
    held, lines, noted = "", 0, False
    for block in chain([first], blocks, [None]):
        try:
            text = held + decoder.decode(block or b"", final=block is None)
        except UnicodeError as error:
            raise InputError(f"{key}: {path} is damaged after line {lines} ({error}); save it again as UTF-8") from None
        if not text.isascii():
            if lenient and _STRAY_BYTE.search(text):
                text = text.translate(_WINDOWS)
                notes += [] if noted else [f"What is not UTF-8 in {path} was read as Windows-1252.{hint}"]
                noted = True
            text = text.replace("\ufeff", "")
        # The last character may be half of a line end, or the mark that ends an old file.
        text, held = (text[:-1], text[-1]) if text.endswith(("\r", "\x1a")) and block is not None else (text, "")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        lines += text.count("\n")
        yield text.removesuffix("\x1a") if block is None else text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16 without a mark, most characters are ASCII, so every other byte is zero.
    start = re.sub(b"\0{4,}", b"", data)[:4096]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(start) / 4:
            return encoding
    return "utf-8"
