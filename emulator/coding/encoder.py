"""The one encoder: any plan, and the files, to bytes."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emulator.coding import erasure
from emulator.coding.rows import Mixes, Plan
from emulator.coding.xor import weigh_rows, xor_rows
from emulator.kernels.arrays import Array, offsets
from emulator.kernels.threads import WORTH_A_THREAD, address, parallel_map, thread_count

# Pieces are fetched about this many bytes at a time, so that a library on disk is never all in memory.
SLAB_BYTES = 1 << 24


class Pieces(NamedTuple):
    """`Pieces` says where some terms' bytes are. The addresses stay valid while `buffer` is alive."""

    addresses: Array
    lengths: Array
    buffer: Array


Fetch = Callable[[Array], Pieces]


def encode(plan: Plan, fetch: Fetch, bounds: Array, target: int) -> None:
    """Write the plan's packets to memory, with packet i at the address `target + bounds[i]`."""
    starts, terms, count = plan.xors.starts, plan.xors.terms, len(plan.xors)

    def write(span: tuple[int, int]) -> None:
        first, end = span
        pieces = fetch(terms[starts[first] : starts[end]])
        own = starts[first : end + 1] - starts[first]
        if plan.xors.weights is None:
            xor_rows(own, pieces.addresses, pieces.lengths, bounds[first : end + 1], target)
        else:
            weights = plan.xors.weights[starts[first] : starts[end]]
            weigh_rows(own, pieces.addresses, pieces.lengths, weights, bounds[first : end + 1], target)

    # This counts the bytes to fetch, and 32 more for each term's address and length.
    fetched = len(terms) * (int(bounds[count]) // max(count, 1) + 32)
    if fetched >= WORTH_A_THREAD:
        slabs = max(4 * thread_count(), fetched // SLAB_BYTES)
        parallel_map(write, list(pairwise(np.unique(np.linspace(0, count, slabs + 1).astype(int)))))
    elif count:
        write((0, count))
    if plan.mixes is not None:
        _encode_mixes(plan.mixes, fetch, bounds[count:], target)


def end_to_end(addresses: Array, lengths: Array) -> Array:
    """Copy the bytes at these addresses into one array."""
    bounds = offsets(lengths)
    data = np.empty(bounds[-1], np.uint8)
    xor_rows(np.arange(len(bounds)), addresses, np.ascontiguousarray(lengths), bounds, address(data))
    return data


def gather(starts: Array, sources: Array, lengths: Array, width: int) -> Array:
    """Compute the XOR of each row, laid out as the symbols of an erasure code."""
    symbols = erasure.blank(len(starts) - 1, width)
    xor_rows(starts, sources, lengths, np.arange(len(starts)) * symbols.shape[1], address(symbols))
    return symbols


def _encode_mixes(mixes: Mixes, fetch: Fetch, bounds: Array, target: int) -> None:
    first_input, first_packet = offsets(mixes.sizes), offsets(mixes.sizes - mixes.known)

    def write(generation: int) -> None:
        starts = mixes.inputs.starts[first_input[generation] : first_input[generation + 1] + 1]
        own = bounds[first_packet[generation] : first_packet[generation + 1] + 1]
        sent, sizes = len(own) - 1, np.diff(own)
        if not sizes.any():
            return
        pieces = fetch(mixes.inputs.terms[starts[0] : starts[-1]])
        symbols = gather(starts - starts[0], pieces.addresses, pieces.lengths, int(sizes.max()))
        weights = erasure.coefficients(np.arange(sent), len(symbols) - sent)
        erasure.add_products(weights, symbols[sent:], symbols[:sent])
        rows = np.arange(sent + 1)
        xor_rows(rows, address(symbols) + rows * symbols.shape[1], sizes, own, target)

    parallel_map(write, range(len(mixes.sizes)), parallel=bounds[-1] - bounds[0] >= WORTH_A_THREAD // 16)
