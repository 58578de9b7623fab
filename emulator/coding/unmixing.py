"""Undoing dense combinations over GF(256), which leaves ordinary XOR equations."""

from collections.abc import Iterator

import numpy as np

from emulator.coding import erasure
from emulator.coding.coded import Coded, PlainPieces, with_sentinel
from emulator.coding.encoder import gather
from emulator.coding.rows import Rows
from emulator.kernels.arrays import Array, offsets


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
