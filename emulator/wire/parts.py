"""A gateway gets a large file in parts, each with a digest of its own, so that a seek fetches only what it needs."""

from typing import Any, NamedTuple

import numpy as np
from blake3 import blake3

from emulator.coding.coded import Coded
from emulator.coding.grid import Grid
from emulator.coding.rows import Plan
from emulator.kernels.arrays import Array
from emulator.wire import packing
from emulator.wire.bulk import Delivery
from emulator.wire.ranges import Ranges

PART_SIZE, LARGEST_WHOLE = 1 << 20, 1 << 23
# This stands in place of a part's number for a file that goes whole.
WHOLE = -1


def parts_in(size: int) -> range:
    """Return the numbers by which a gateway asks for a file of this size."""
    return range(-(-size // PART_SIZE)) if size > LARGEST_WHOLE else range(WHOLE, 0)


def span_of(size: int, part: int) -> tuple[int, int]:
    """Return where a part starts and ends.

    >>> span_of(10_000_000, 9), span_of(500, WHOLE)
    ((9437184, 10000000), (0, 500))
    """
    return (0, size) if part == WHOLE else (part * PART_SIZE, min(size, (part + 1) * PART_SIZE))


class PartHasher:
    """Feed it a file's bytes in order, and `digests` then has each part's."""

    def __init__(self) -> None:
        self._done, self._hash, self._room = list[bytes](), blake3(), PART_SIZE

    def update(self, data: memoryview) -> None:
        while len(data):
            own, data = data[: self._room], data[self._room :]
            self._hash.update(own)
            self._room -= len(own)
            if not self._room:
                self._done.append(self._hash.digest())
                self._hash, self._room = blake3(), PART_SIZE

    @property
    def digests(self) -> list[bytes]:
        return self._done + [self._hash.digest()] * (self._room < PART_SIZE)


class Extents(NamedTuple):
    """A round's packets combine pieces of `width` bytes of its *extents*, as if those were the whole library.

    An extent is a part, widened to whole pieces.
    """

    files: Array
    parts: Array
    width: int

    def ranges(self, sizes: Array) -> Ranges:
        starts = self.parts * PART_SIZE // self.width * self.width
        ends = np.minimum(-(-(self.parts + 1) * PART_SIZE // self.width) * self.width, sizes[self.files])
        return Ranges(self.files, starts, ends - starts)

    def grid(self, sizes: Array) -> Grid:
        return Grid(self.ranges(sizes).lengths, PART_SIZE // self.width + 2, self.width)

    def pieces(self, sizes: Array) -> tuple[Array, Ranges]:
        """Return the terms of all pieces, and where each lies in its file."""
        grid = self.grid(sizes)
        terms = grid.terms_of(np.arange(len(self.files)))
        return terms, Ranges(self.files[terms // grid.pieces], *grid.locate(terms, self.ranges(sizes).starts))

    def packed(self) -> list[Any]:
        return [packing.pack_integers(self.files), packing.pack_integers(self.parts), self.width]


class PartDelivery(Delivery):
    """A listing's file, and a label's, is a position among the `extents`. A label has the part's digest."""

    def __init__(self, head: list[Any], body: memoryview) -> None:
        *common, (files, parts, width) = head
        super().__init__(common, body)
        self.extents = Extents(packing.unpack_integers(files), packing.unpack_integers(parts), width)
        if type(width) is not int or not 0 < width <= PART_SIZE or len(self.extents.files) != len(self.extents.parts):
            raise ValueError("a round's parts do not fit together")

    def packets(self, sizes: Array) -> Coded:
        """`sizes` are the files'. It raises ValueError or LookupError if the round does not fit them."""
        (plan,), lengths = self.plans, self.extents.ranges(sizes).lengths
        if min(self.extents.files.min(), self.extents.parts.min(), lengths.min() - 1) < 0:
            raise ValueError("a part lies outside its file")
        return Coded(Plan(plan.xors), self.extents.grid(sizes), np.frombuffer(self.body, np.uint8))


def part_name(name: str, part: int) -> str:
    return name if part == WHOLE else f"{name}.part-{part + 1}"
