"""What a gateway has without the server: the list of files, verified segments in memory, and what its cache holds."""

import unicodedata
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from blake3 import blake3

from emulator.errors import RunError
from emulator.storage.cache.bundle_map import BundleMap
from emulator.wire.inventory import FileVersion
from emulator.wire.parts import PART_SIZE, WHOLE, PartHasher, parts_in, span_of

# A segment in memory counts as so many bytes more, for its bookkeeping.
_OVERHEAD = 512


class Segment(NamedTuple):
    """A `Segment` is what is fetched and verified at a time: a small file, or a part of a large one."""

    file: FileVersion
    part: int

    @property
    def span(self) -> tuple[int, int]:
        return span_of(self.file.size, self.part)


def segments_of(file: FileVersion, start: int, end: int) -> list[Segment]:
    """List the segments with these bytes."""
    parts = parts_in(file.size)
    if start >= end or WHOLE in parts:
        return [Segment(file, WHOLE)] * (start < end)
    return [Segment(file, part) for part in parts[start // PART_SIZE : -(-end // PART_SIZE)]]


class Shelf:
    """A `Shelf` is the library as one edition has it, with the cache's bundles for that edition.

    The files that are `changing` on the server are to be had only from the next edition.
    """

    def __init__(self, files: Sequence[FileVersion], bundle_map: BundleMap, changing: Iterable[str] = ()) -> None:
        self.files, self._bundle_map, self.changing = files, bundle_map, set(changing)
        self._positions = {file.name: position for position, file in enumerate(files)}
        self._part_digests: dict[int, list[bytes]] = {}

    def find(self, name: str) -> FileVersion | None:
        """A name may also differ in how its accents are composed."""
        if (position := self._positions.get(name)) is None:
            position = self._composed.get(unicodedata.normalize("NFC", name))
        return None if position is None else self.files[position]

    def position_of(self, file: FileVersion) -> int | None:
        position = self._positions.get(file.name)
        return position if position is not None and self.files[position] == file else None

    def holds_whole(self, file: FileVersion) -> bool:
        return (position := self.position_of(file)) is not None and self._bundle_map.holds_whole(position)

    def read(self, segment: Segment) -> bytes | None:
        """Read and verify a segment of a file that is held whole. Return None if the cache turns out not to have it."""
        with suppress(RunError, OSError, KeyError):  # A refill may be changing the bundles meanwhile.
            if (position := self.position_of(segment.file)) is not None:
                data = b"".join(self._bundle_map.read(position, *segment.span))
                return data if blake3(data).digest() == self._digest_of(position, segment.part) else None
        return None

    def _digest_of(self, position: int, part: int) -> bytes | None:
        """The list has only whole files' digests. So a large file is checked once, and its parts hashed on the way."""
        file = self.files[position]
        if part == WHOLE:
            return file.digest
        if position not in self._part_digests:
            whole, parts = blake3(), PartHasher()
            for data in self._bundle_map.read(position, 0, file.size):
                whole.update(data)
                parts.update(data)
            if whole.digest() != file.digest:
                return None
            self._part_digests[position] = parts.digests
        return self._part_digests[position][part]

    @cached_property
    def _composed(self) -> dict[str, int]:
        return {unicodedata.normalize("NFC", name): at for name, at in self._positions.items() if not name.isascii()}


class Memory:
    """`Memory` keeps verified segments up to `room` bytes, and drops the one that was used longest ago."""

    def __init__(self, room: int) -> None:
        self._room, self._segments = room, OrderedDict[Segment, bytes]()

    def __contains__(self, segment: Segment) -> bool:
        return segment in self._segments

    def get(self, segment: Segment) -> bytes | None:
        if (data := self._segments.get(segment)) is not None:
            self._segments.move_to_end(segment)
        return data

    def put(self, segment: Segment, data: bytes) -> None:
        if segment not in self._segments:
            self._segments[segment] = data
            self._room -= len(data) + _OVERHEAD
        while self._room < 0:
            self._room += len(self._segments.popitem(last=False)[1]) + _OVERHEAD
