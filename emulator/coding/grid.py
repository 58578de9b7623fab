"""How files are cut into pieces, and so how long each combination is."""

from typing import NamedTuple

import numpy as np

from emulator.coding.rows import Mixes, Plan, Rows
from emulator.kernels.arrays import Array, offsets, positions
from emulator.kernels.jit import helper, inner, kernel
from emulator.kernels.ordered import starts_of


class Cut(NamedTuple):
    """A `Cut` is a `Grid` in a form that kernels can take. Its arrays have a value for each file."""

    pieces: int
    sizes: Array
    widths: Array
    filled: Array


class Grid:
    """A `Grid` cuts each file into `pieces` equal pieces, of which the last ones may be short or empty.

    With a `width`, the pieces of all files have that size, so smaller files fill fewer of them.
    """

    def __init__(self, sizes: Array, pieces: int, width: int = 0) -> None:
        self.sizes = np.require(sizes, np.int64, ["C", "W"])  # A read-only array would need other kernels.
        self.pieces, self.width = pieces, width
        self.widths: Array = np.minimum(self.sizes, width) if width else -(-self.sizes // pieces)
        self.filled: Array = -(-self.sizes // np.maximum(self.widths, 1))
        self.cut = Cut(pieces, self.sizes, self.widths, self.filled)
        self._has_empty_pieces = bool((self.filled < pieces).any())

    def locate(self, terms: Array, bases: Array) -> tuple[Array, Array]:
        """Return each piece's start and length, given that each file starts at `bases[file]`."""
        return _locate(terms, self.pieces, self.sizes, self.widths, bases)

    def terms_of(self, files: Array) -> Array:
        """Return the terms of all non-empty pieces of these files, file by file."""
        filled = self.filled[files]
        return np.asarray(np.repeat(files * self.pieces, filled) + positions(filled))

    def row_lengths(self, rows: Rows) -> Array:
        """An XOR is as long as its longest term."""
        return row_lengths(rows.starts, rows.terms, self.cut)

    def packet_lengths(self, plan: Plan) -> Array:
        lengths = self.row_lengths(plan.xors)
        if (mixes := plan.mixes) is None:
            return lengths
        return np.concatenate([lengths, mix_lengths(self.row_lengths(mixes.inputs), mixes.sizes, mixes.known)])

    def bounds(self, plan: Plan) -> Array:
        """Return where each packet starts when they are laid end to end, and where the last one ends."""
        if plan.mixes is None:
            return _bounds(plan.xors.starts, plan.xors.terms, *self.cut)
        return offsets(self.packet_lengths(plan))

    def payload(self, plan: Plan) -> int:
        return int(self.bounds(plan).item(-1))

    def trim(self, plan: Plan) -> Plan:
        """Return the plan without its empty pieces, which need no sending."""
        if not self._has_empty_pieces:
            return plan
        mixes = plan.mixes and Mixes(self._trim(plan.mixes.inputs), plan.mixes.sizes, plan.mixes.known)
        beams = None if plan.beams is None else plan.beams[self._is_filled(plan.xors)]
        return Plan(self._trim(plan.xors).without_empty().simplified(), mixes, plan.method, beams=beams)

    def _trim(self, rows: Rows) -> Rows:
        return rows.keep_terms(self._is_filled(rows))

    def _is_filled(self, rows: Rows) -> Array:
        return self.locate(rows.terms, self.sizes)[1] > 0


@kernel
def _locate(terms: Array, pieces: int, sizes: Array, widths: Array, bases: Array) -> tuple[Array, Array]:
    starts = np.empty(len(terms), np.int64)
    lengths = np.empty(len(terms), np.int64)
    for i in range(len(terms)):
        file = terms[i] // pieces
        offset = min((terms[i] - file * pieces) * widths[file], sizes[file])
        starts[i] = bases[file] + offset
        lengths[i] = min(widths[file], sizes[file] - offset)
    return starts, lengths


@helper
def _length(term: int, cut: Cut) -> int:
    file = np.uint64(term) // np.uint64(cut.pieces)
    return int(max(0, min(cut.widths[file], cut.sizes[file] - (term - np.int64(file) * cut.pieces) * cut.widths[file])))


@inner
def piece_lengths(terms: Array, cut: Cut) -> Array:
    lengths = np.empty(len(terms), np.int64)
    for i, term in enumerate(terms):
        lengths[i] = _length(term, cut)
    return lengths


@kernel
def row_lengths(starts: Array, terms: Array, cut: Cut) -> Array:
    longest = np.empty(len(starts) - 1, np.int64)
    for row in range(len(longest)):
        most = 0
        for i in range(starts[row], starts[row + 1]):
            most = max(most, _length(terms[i], cut))
        longest[row] = most
    return longest


@kernel
def _bounds(starts: Array, terms: Array, pieces: int, sizes: Array, widths: Array, filled: Array) -> Array:
    return starts_of(row_lengths(starts, terms, Cut(pieces, sizes, widths, filled)))


@kernel
def mix_lengths(inputs: Array, sizes: Array, known: Array) -> Array:
    """Return the length of each dense packet, which is that of the longest input that is mixed into it."""
    lengths, first, count = np.empty(len(inputs), np.int64), 0, 0
    for generation, size in enumerate(sizes):
        first_known, mixed_in = first + size - known[generation], 0
        for i in range(first_known, first + size):
            mixed_in = max(mixed_in, inputs[i])
        for i in range(first, first_known):
            lengths[count], count = max(inputs[i], mixed_in), count + 1
        first += size
    return lengths[:count]
