"""A cache as ranges of its files' bytes. Seen so, two caches can be compared whatever their schemes and pieces.

An entry that is an XOR of pieces lies in no file. So each layer's XORs, end to end, count as one more file, which is
numbered after the library's.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from blake3 import blake3

from emulator.coding.grid import Grid
from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array, offsets
from emulator.wire.framing import ProtocolError
from emulator.wire.packing import pack_integers, unpack_from_peer

CHECK_SIZE = 16


class Ranges(NamedTuple):
    files: Array
    starts: Array
    lengths: Array

    @classmethod
    def joined(cls, parts: Sequence["Ranges"]) -> Self:
        none = np.zeros((3, 0), np.int64)
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))

    @classmethod
    def of_edges(cls, file: int, edges: Array) -> Self:
        return cls(np.full(len(edges) // 2, file), edges[::2], edges[1::2] - edges[::2])

    @classmethod
    def unpacked(cls, packed: Any, sizes: Array) -> Self:
        """Unpack ranges from a peer, and check them against the `sizes` of the files."""
        if len(packed) == 3 and len(set(map(len, columns := list(map(unpack_from_peer, packed))))) == 1:
            files, starts, lengths = columns
            is_listed = ((files >= 0) & (files < len(sizes)) & (starts >= 0) & (lengths > 0)).all()
            if is_listed and (lengths <= sizes[files] - starts).all():
                return cls(files, starts, lengths)
        raise ProtocolError("names bytes that do not exist")

    def packed(self) -> list[Any]:
        return list(map(pack_integers, self))

    @property
    def size(self) -> int:
        return int(self.lengths.sum())

    def take(self, rows: Array | slice) -> "Ranges":
        return Ranges(*(column[rows] for column in self))

    def order(self) -> Array:
        """Return the rows by file and start. Most lists are in that order already, which saves sorting millions."""
        steps = np.diff(self.files)
        is_sorted = ((steps > 0) | ((steps == 0) & (np.diff(self.starts) >= 0))).all()
        return np.arange(len(self.files)) if is_sorted else np.lexsort((self.starts, self.files))

    def by_file(self) -> Iterator[tuple[int, "Ranges"]]:
        for run in runs(self.files):
            yield self.files.item(run.start), self.take(run)

    def in_parts(self, most: int) -> Iterator["Ranges"]:
        """Yield the same bytes in the same order, `most` at a time."""
        bounds = offsets(self.lengths)
        for first in range(0, bounds[-1], most):
            low, high = np.searchsorted(bounds, first, "right") - 1, np.searchsorted(bounds, first + most)
            own = np.clip(bounds[low : high + 1], first, first + most)
            rows = slice(low, low + len(own) - 1)
            yield Ranges(self.files[rows], self.starts[rows] + own[:-1] - bounds[rows], np.diff(own))


def rows_around(outer: Ranges, inner: Ranges) -> Array:
    """Return, for each inner range, the row of an outer one that has all of it, or -1. Outer ones may not overlap."""
    order, rows = outer.order(), np.full(len(inner.files), -1)
    files, starts, lengths = outer.take(order)
    for run in runs(inner.files):
        first, end = files.searchsorted([inner.files[run.start], inner.files[run.start] + 1])
        if first < end:
            at = first + starts[first:end].searchsorted(inner.starts[run], "right") - 1
            is_inside = (at >= first) & (inner.starts[run] + inner.lengths[run] <= starts[at] + lengths[at])
            rows[run] = np.where(is_inside, order[at], -1)
    return rows


def check_of(parts: Iterable[memoryview]) -> bytes:
    """Return the hash by which two sides tell that they have the same bytes in some ranges."""
    digest = blake3()
    for part in parts:
        digest.update(part)
    return digest.digest(CHECK_SIZE)


def runs(*columns: Array) -> list[slice]:
    """Return the slices within which no column changes."""
    changes = np.logical_or.reduce([np.diff(column, prepend=-1, append=-1) != 0 for column in columns])
    return [slice(*span) for span in pairwise(np.flatnonzero(changes).tolist())]


def layer_starts(grids: Sequence[Grid]) -> Array:
    """Return a table whose `[layer, file]` is where the layer begins in the file. A last row has the files' sizes."""
    return np.cumsum([np.zeros_like(grids[0].sizes), *(grid.sizes for grid in grids)], axis=0)


def ranges_of(layers: Sequence[Rows], grids: Sequence[Grid]) -> Ranges:
    parts, bases = [], layer_starts(grids)
    for layer, (entries, grid) in enumerate(zip(layers, grids, strict=True)):
        if entries.terms.view(np.uint64).max(initial=0) >= len(grid.sizes) * grid.pieces:
            raise ProtocolError("has a malformed cache: a combination names a piece that does not exist")
        firsts, lengths, is_xor = entries.terms[entries.starts[:-1]], grid.row_lengths(entries), entries.counts > 1
        files, starts = firsts // grid.pieces, grid.locate(firsts, bases[layer])[0]
        files[is_xor], starts[is_xor] = len(grid.sizes) + layer, offsets(lengths[is_xor])[:-1]
        parts.append(Ranges(files, starts, lengths))
    return Ranges.joined(parts)


def sizes_with_xors(layers: Sequence[Rows], grids: Sequence[Grid]) -> Array:
    """Return the sizes of the library's files, and then those of each layer's XORs."""
    xors = [grid.payload(Plan(entries.combinations())) for entries, grid in zip(layers, grids, strict=True)]
    return np.append(layer_starts(grids)[-1], xors)


def edges_of(starts: Array, lengths: Array) -> Array:
    """Return the edges of the union of ranges whose starts rise: where a range starts, where it ends, and so on.

    >>> edges_of(np.array([0, 4, 4, 10]), np.array([4, 2, 2, 1])).tolist()
    [0, 6, 10, 11]
    """
    ends = np.maximum.accumulate(starts + lengths)
    gaps = np.flatnonzero(starts[1:] > ends[:-1])
    return np.sort(np.concatenate([starts[:1], starts[gaps + 1], ends[gaps], ends[-1:]]))


def split_by(edges: Array, other: Array) -> tuple[Array, Array, Array]:
    """Split the first set into ranges all inside or all outside the other. Return their starts, lengths, and which.

    >>> [each.tolist() for each in split_by(np.array([0, 6, 10, 11]), np.array([2, 3, 8, 20]))]
    [[0, 2, 3, 10], [2, 1, 3, 1], [False, True, False, True]]
    """
    points = np.union1d(edges, other)
    in_first, in_other = (np.searchsorted(each, points[:-1], "right") % 2 == 1 for each in (edges, other))
    return points[:-1][in_first], np.diff(points)[in_first], in_other[in_first]


def positions_in(edges: Array, starts: Array, lengths: Array) -> Array:
    """Return where each range lies among a set's bytes, end to end, or -1 if the set does not have all of it."""
    after = np.searchsorted(edges, starts, "right")
    is_inside = (after % 2 == 1) & (starts + lengths <= edges[np.minimum(after, len(edges) - 1)])
    return np.where(is_inside, offsets(edges[1::2] - edges[::2])[after // 2] + starts - edges[after - 1], -1)
