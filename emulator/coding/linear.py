"""Sparse elimination over GF(256): which pieces some sums determine, and which sum gives each.

It takes any weights, where peeling and `elimination.py` take XORs alone and are quicker on them.
"""

from typing import NamedTuple

import numpy as np

from emulator.coding.erasure import INVERSES, PRODUCTS, coefficients
from emulator.coding.grid import Grid
from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array, offsets
from emulator.kernels.jit import helper, inner, kernel
from emulator.kernels.ordered import grown, starts_of


class Knowledge(NamedTuple):
    """This is a user's side information: `held` marks its uncoded pieces, and `sums` are its coded cache entries."""

    held: Array
    sums: Rows

    @classmethod
    def of(cls, entries: Rows, grid: Grid) -> "Knowledge":
        held = np.zeros(len(grid.sizes) * grid.pieces, np.bool_)
        held[entries.plain_terms] = True
        return cls(held, entries.combinations())

    def determined(self, packets: Rows, first: int, count: int) -> Array:
        """Say of each of `count` terms from `first` on whether the cache and the packets determine it."""
        return self._solved(packets, first, count, False, False)[0]

    def derive(self, packets: Rows, first: int, count: int, in_order: bool = False) -> Rows:
        """Return the sum that gives each of those terms, or an empty row if none does.

        In the result, an index below `len(held)` is a cached piece. The packets follow, and then the coded entries.
        Where there is a choice, it takes the packets with the fewest unknowns, or with `in_order` the earliest.
        """
        _, starts, kept = self._solved(packets, first, count, True, in_order)
        entries = kept[starts[0] : starts[-1]]
        return Rows(starts - starts[0], entries >> 8, (entries & 255).astype(np.uint8))

    def _solved(
        self, packets: Rows, first: int, count: int, traces: bool, in_order: bool
    ) -> tuple[Array, Array, Array]:
        rows = Rows.join([packets, self.sums]) if len(self.sums) else packets
        equations = rows.starts, rows.terms, rows.each_weight
        return _solve(*equations, self.held, first, count, traces, in_order, PRODUCTS, INVERSES)


def sums_in(plan: Plan) -> Rows:
    """Write out every packet of a plan as a sum of pieces, the dense combinations too."""
    if (mixes := plan.mixes) is None:
        return plan.xors
    parts = [plan.xors]
    for first, size, known in zip(offsets(mixes.sizes), mixes.sizes.tolist(), mixes.known.tolist(), strict=False):
        sent = np.arange(size - known)
        inputs = np.column_stack([sent, np.tile(np.arange(len(sent), size), (len(sent), 1))])
        weights = np.column_stack([np.ones(len(sent), np.uint8), coefficients(sent, known)])
        taken = mixes.inputs.take(first + inputs.ravel())
        parts.append(Rows(taken.starts[:: known + 1].copy(), taken.terms, np.repeat(weights.ravel(), taken.counts)))
    return Rows.join(parts)


@kernel
def _solve(
    starts: Array,
    terms: Array,
    weights: Array,
    held: Array,
    first: int,
    count: int,
    traces: bool,
    in_order: bool,
    products: Array,
    inverses: Array,
) -> tuple[Array, Array, Array]:
    """Reduce each equation by those kept before it, and keep it if an unknown is left. Then reduce the wanted terms.

    With `traces`, the held terms stay in, and each equation has a column for its own value. What is left of a wanted
    term is then the sum that gives it. A kept entry is its column times 256, plus its weight.
    """
    size, rows = len(held), len(starts) - 1
    order, uses = _simplest_first(starts, terms, weights, held, in_order)
    # The row in hand is `work`, and its columns are the first `length` of `listed`.
    work, listed = np.zeros(size + rows, np.int16), np.empty(size + rows, np.int64)
    kept, kept_starts, solved_by = np.empty(1024, np.int64), np.zeros(rows + count + 1, np.int64), np.zeros_like(uses)
    determined, lacking, number = np.zeros(count, np.bool_), 0, 0
    for term in range(first, first + count):
        lacking += not held[term]
    for turn in range(rows + count):
        length, is_wanted = 0, turn >= rows
        if is_wanted:
            length = _add(work, listed, length, first + turn - rows, 1)
        elif lacking:
            for i in range(starts[order[turn]], starts[order[turn] + 1]):
                if traces or not held[terms[i]]:
                    length = _add(work, listed, length, terms[i], weights[i])
            length = _add(work, listed, length, size + order[turn], int(traces))
        pivot, rarest, unknowns = _unknowns_in(work, listed[:length], held, solved_by, uses)
        while pivot >= 0:
            factor = work[pivot] & 255
            for entry in kept[kept_starts[solved_by[pivot] - 1] : kept_starts[solved_by[pivot]]]:
                length = _add(work, listed, length, entry >> 8, products[factor, entry & 255])
            pivot, rarest, unknowns = _unknowns_in(work, listed[:length], held, solved_by, uses)
        end, scale = kept_starts[number], 0
        if is_wanted:
            determined[turn - rows], scale = unknowns == 0, int(unknowns == 0)
        elif unknowns:
            solved_by[rarest], scale = number + 1, inverses[work[rarest] & 255]
            lacking -= unknowns == 1 and first <= rarest < first + count
        if end + length > len(kept):
            kept = grown(kept, end + length)
        for column in listed[:length]:
            weight, work[column] = products[scale, work[column] & 255], 0
            kept[end], end = column << 8 | weight, end + (weight != 0)
        if is_wanted or unknowns:
            number += 1
            kept_starts[number] = end
    return determined, kept_starts[number - count : number + 1], kept


@helper
def _add(work: Array, listed: Array, length: int, column: int, weight: int) -> int:
    """Bit 8 marks a column as listed, even once its weight has cancelled."""
    if not work[column]:
        work[column], listed[length], length = 256, column, length + 1
    work[column] ^= weight
    return length


@helper
def _unknowns_in(work: Array, columns: Array, held: Array, solved_by: Array, uses: Array) -> tuple[int, int, int]:
    """Return the unknown that the earliest kept row solves for, or -1; the rarest one; and their number.

    A kept row has none that an earlier one solves for, so each is cleared once. Rare pivots keep the rows sparse.
    """
    pivot, rarest, count = -1, -1, 0
    for column in columns:
        if column < len(held) and work[column] & 255 and not held[column]:
            count += 1
            if solved_by[column] and (pivot < 0 or solved_by[column] < solved_by[pivot]):
                pivot = column
            if rarest < 0 or uses[column] < uses[rarest]:
                rarest = column
    return pivot, rarest, count


@inner
def _simplest_first(starts: Array, terms: Array, weights: Array, held: Array, in_order: bool) -> tuple[Array, Array]:
    """Order the rows by their number of unknowns, so that derivations come out short. Count each unknown's uses too."""
    unknowns, uses, most = np.zeros(len(starts) - 1, np.int64), np.zeros(len(held), np.int32), 0
    for row in range(len(unknowns)):
        for i in range(starts[row], starts[row + 1]):
            if weights[i] and not held[terms[i]]:
                unknowns[row] += not in_order
                uses[terms[i]] += 1
        most = max(most, unknowns[row])
    alike, order = np.zeros(most + 1, np.int64), np.empty_like(unknowns)
    for count in unknowns:
        alike[count] += 1
    places = starts_of(alike)
    for row, count in enumerate(unknowns):
        order[places[count]] = row
        places[count] += 1
    return order, uses
