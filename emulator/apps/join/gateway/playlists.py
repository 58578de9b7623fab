"""HLS playlists: which bytes of which file follow which, and how long each plays."""

import posixpath
from math import isfinite
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import m3u8


class Entry(NamedTuple):
    """An `Entry` is one of a playlist's segments. It has no `end` if it is the whole file, and plays from `at` on."""

    name: str
    start: int
    end: int | None
    at: float
    length: float


def is_hls(name: str) -> bool:
    return name.lower().endswith((".m3u8", ".m3u"))


class Track:
    """A `Track` has the entries of one media playlist. A master playlist, or one that cannot be read, has none.

    >>> track = Track("film/index.m3u8", b"#EXTM3U\\n#EXTINF:4,\\na%201.ts?v=2\\n#EXTINF:2.5,\\n../ad.ts\\n")
    >>> [(each.name, each.at) for each in track.entries]
    [('film/a 1.ts', 0.0), ('ad.ts', 4.0)]
    """

    def __init__(self, name: str, data: bytes) -> None:
        try:
            self.entries = _entries_in(posixpath.dirname(name), data.decode("utf-8-sig", "surrogateescape"))
        except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, m3u8.ParseError):
            self.entries = []
        self._indices = {(each.name, each.start): index for index, each in reversed(list(enumerate(self.entries)))}

    def index_of(self, name: str, start: int) -> int | None:
        return self._indices.get((name, start))


def _entries_in(folder: str, text: str) -> list[Entry]:
    entries: list[Entry] = []
    for listed in m3u8.parse(text)["segments"]:
        url, length = urlsplit(listed.get("uri", "")), float(listed["duration"])
        if not (isfinite(length) and length >= 0):
            raise ValueError("a segment has no length")
        # An entry on another host is no file of the library, and an empty name stands for it.
        path = posixpath.normpath(posixpath.join("/", folder, unquote(url.path, errors="surrogateescape")))
        size, _, offset = listed.get("byterange", "").partition("@")
        start = int(offset) if offset else (entries[-1].end or 0) if size and entries else 0
        at = entries[-1].at + entries[-1].length if entries else 0.0
        entries.append(Entry("" if url.netloc else path[1:], start, start + int(size) if size else None, at, length))
    return entries
