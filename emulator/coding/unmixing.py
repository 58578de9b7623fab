"""Undoing sums over GF(256), dense combinations and antennas' slots, which leaves ordinary XOR equations."""

from collections.abc import Iterator

import numpy as np

from emulator.coding import erasure
from emulator.coding.coded import Coded, PlainPieces, with_sentinel
from emulator.coding.encoder import gather
from emulator.coding.rows import Rows
from emulator.coding.xor import weigh_rows
from emulator.kernels.arrays import Array, offsets
from emulator.kernels.threads import address


def solve_dense(packets: Coded, cache: PlainPieces, file: int) -> Iterator[tuple[Rows, Array]]:
    """Yield the inputs that involve `file` and are not cached, with their values, a generation at a time."""
    mixes, grid = packets.plan.mixes, packets.grid
    if mixes is None:
        return
    inputs, width = mixes.inputs, int(grid.widths[file])
    first_input = offsets(mixes.sizes)
    first_packet = len(packets.plan.xors) + offsets(mixes.sizes - mixes.known)
    involved = inputs.count(inputs.terms // grid.pieces == file) > 0
    if not involved.any():
        return
    terms, addresses, lengths = with_sentinel(cache)
    for generation in np.flatnonzero(np.diff(offsets(involved)[first_input])):
        span = np.arange(first_input[generation], first_input[generation + 1])
        rows = inputs.take(span)
        entries = np.searchsorted(terms, rows.terms)
        cached = terms[entries] == rows.terms
        formed = rows.count(cached) == rows.counts
        usable = lengths[entries] * np.repeat(formed, rows.counts)
        symbols = gather(rows.starts, addresses[entries], usable, width)
        own = slice(first_packet[generation], first_packet[generation + 1])
        heard = gather(np.arange(own.stop - own.start + 1), packets.addresses[own], packets.lengths[own], width)
        wanted = np.flatnonzero(involved[span] & ~formed)
        if _solve_generation(symbols, formed, heard, wanted):
            yield rows.take(wanted), symbols[wanted]


def solve_slots(slots: Coded, cache: PlainPieces, file: int) -> tuple[Rows, Array]:
    """Solve the antennas' slots whose one unknown is a piece of `file`, and return those pieces with their values."""
    rows, grid, (terms, addresses, lengths) = slots.plan.xors, slots.grid, with_sentinel(cache)
    assert slots.plan.beams is not None
    gains, entries = slots.plan.beams[:, 0], np.searchsorted(terms, rows.terms)
    unknown = (gains != 0) & (terms[entries] != rows.terms)
    solves = (rows.count(unknown) == 1) & (rows.count(unknown & (rows.terms // grid.pieces == file)) == 1)
    used, counts = np.repeat(solves, rows.counts), rows.counts[solves]
    gains, entries, unknown = gains[used], entries[used], unknown[used]
    # The slot as it was heard takes the unknown piece's place in the sum, and the sum is divided by that one's gain.
    sources, sizes, scales = addresses[entries], lengths[entries], np.repeat(erasure.INVERSES[gains[unknown]], counts)
    sources[unknown], sizes[unknown], gains[unknown] = slots.addresses[solves], slots.lengths[solves], 1
    values = erasure.blank(len(counts), int(grid.widths[file]))
    bounds = np.arange(len(counts) + 1) * values.shape[1]
    weigh_rows(offsets(counts), sources, sizes, erasure.PRODUCTS[scales, gains], bounds, address(values))
    return Rows.plain(rows.terms[used][unknown]), values


def _solve_generation(symbols: Array, formed: Array, heard: Array, wanted: Array) -> bool:
    sent = len(heard)
    mixed_in = symbols[sent:]
    missing = np.flatnonzero(~formed[sent:])
    # A packet whose own input is cached is a check symbol on the inputs that all packets share.
    checks = np.flatnonzero(formed[:sent])
    if len(missing) and not erasure.recover(mixed_in, missing, checks, heard[checks] ^ symbols[checks]):
        return False
    leads = wanted[wanted < sent]
    values = heard[leads]
    erasure.add_products(erasure.coefficients(leads, len(mixed_in)), mixed_in, values)
    symbols[leads] = values
    return True
