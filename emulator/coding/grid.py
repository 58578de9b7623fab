"""How files are cut into pieces, and so how long each combination is."""

import numpy as np

from emulator.coding.jit import kernel
from emulator.coding.rows import Array, Mixes, Plan, Rows, offsets, positions


class Grid:
    """Each file, of its own size, cut into `pieces` equal pieces. The last ones may be short or empty.

    With a `width`, the pieces of all files have that size, so smaller files fill fewer of them.
    """

    def __init__(self, sizes: Array, pieces: int, width: int = 0) -> None:
        self.sizes = np.ascontiguousarray(sizes, np.int64)
        self.pieces, self.width = pieces, width
        self.widths: Array = np.minimum(self.sizes, width) if width else -(-self.sizes // pieces)
        self.filled: Array = -(-self.sizes // np.maximum(self.widths, 1))
        self._has_empty_pieces = bool((self.filled < pieces).any())

    def locate(self, terms: Array, bases: Array) -> tuple[Array, Array]:
        """Where each piece starts, given where each file does, and its length."""
        return _locate(terms, self.pieces, self.sizes, self.widths, bases)

    def terms_of(self, files: Array) -> Array:
        """All pieces of these files in turn, but for the empty ones."""
        filled = self.filled[files]
        return np.asarray(np.repeat(files * self.pieces, filled) + positions(filled))

    def row_lengths(self, rows: Rows) -> Array:
        """An XOR is as long as its longest term."""
        return _row_lengths(rows.starts, rows.terms, self.pieces, self.sizes, self.widths)

    def packet_lengths(self, plan: Plan) -> Array:
        lengths = self.row_lengths(plan.xors)
        return lengths if plan.mixes is None else np.concatenate([lengths, self._mix_lengths(plan.mixes)])

    def payload(self, plan: Plan) -> int:
        return int(self.packet_lengths(plan).sum())

    def trim(self, plan: Plan) -> Plan:
        """The plan without empty pieces, which everyone knows."""
        if not self._has_empty_pieces:
            return plan
        mixes = plan.mixes and Mixes(self._trim(plan.mixes.inputs), plan.mixes.sizes, plan.mixes.known)
        return Plan(self._trim(plan.xors).without_empty(), mixes, plan.method)

    def _trim(self, rows: Rows) -> Rows:
        return rows.keep_terms(self.locate(rows.terms, self.sizes)[1] > 0)

    def _mix_lengths(self, mixes: Mixes) -> Array:
        lengths = self.row_lengths(mixes.inputs)
        sent = mixes.sizes - mixes.known
        leads = positions(mixes.sizes) < np.repeat(sent, mixes.sizes)
        mixed_in = _longest(offsets(mixes.known), lengths[~leads])
        longer: Array = np.maximum(lengths[leads], np.repeat(mixed_in, sent))
        return longer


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


@kernel
def _row_lengths(starts: Array, terms: Array, pieces: int, sizes: Array, widths: Array) -> Array:
    longest = np.empty(len(starts) - 1, np.int64)
    for row in range(len(longest)):
        most = 0
        for i in range(starts[row], starts[row + 1]):
            file = terms[i] // pieces
            most = max(most, min(widths[file], sizes[file] - (terms[i] - file * pieces) * widths[file]))
        longest[row] = most
    return longest


@kernel
def _longest(starts: Array, lengths: Array) -> Array:
    longest = np.empty(len(starts) - 1, np.int64)
    for row in range(len(longest)):
        most = 0
        for i in range(starts[row], starts[row + 1]):
            most = max(most, lengths[i])
        longest[row] = most
    return longest
