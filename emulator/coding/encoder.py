"""The one encoder: any plan, and the files, to bytes."""

from itertools import pairwise

import numpy as np

from emulator.coding import erasure
from emulator.coding.grid import Grid
from emulator.coding.rows import Array, Mixes, Plan, offsets
from emulator.coding.threads import WORTH_A_THREAD, address, each, thread_count
from emulator.coding.xor import xor_rows


def encode(plan: Plan, grid: Grid, files: Array, bounds: Array, target: int) -> None:
    """Write packet i from `target + bounds[i]`. `files` holds each file's address."""
    starts = plan.xors.starts
    sources, lengths = grid.locate(plan.xors.terms, files)
    count = len(plan.xors)

    def write(span: tuple[int, int]) -> None:
        rows = slice(span[0], span[1] + 1)
        xor_rows(starts[rows], sources, lengths, bounds[rows], target)

    if bounds[count] < WORTH_A_THREAD:
        write((0, count))
    else:
        each(write, list(pairwise(np.linspace(0, count, 4 * thread_count() + 1).astype(int))))
    if plan.mixes is not None:
        _encode_mixes(plan.mixes, grid, files, bounds[count:], target)


def gather(starts: Array, sources: Array, lengths: Array, width: int) -> Array:
    """XOR rows as the symbols of an erasure code."""
    symbols = erasure.blank(len(starts) - 1, width)
    xor_rows(starts, sources, lengths, np.arange(len(starts)) * symbols.shape[1], address(symbols))
    return symbols


def _encode_mixes(mixes: Mixes, grid: Grid, files: Array, bounds: Array, target: int) -> None:
    sources, lengths = grid.locate(mixes.inputs.terms, files)
    first_input, first_packet = offsets(mixes.sizes), offsets(mixes.sizes - mixes.known)

    def write(generation: int) -> None:
        starts = mixes.inputs.starts[first_input[generation] : first_input[generation + 1] + 1]
        own = bounds[first_packet[generation] : first_packet[generation + 1] + 1]
        sent, sizes = len(own) - 1, np.diff(own)
        if not sizes.any():
            return
        symbols = gather(starts, sources, lengths, int(sizes.max()))
        weights = erasure.coefficients(np.arange(sent), len(symbols) - sent)
        erasure.add_products(weights, symbols[sent:], symbols[:sent])
        rows = np.arange(sent + 1)
        xor_rows(rows, address(symbols) + rows * symbols.shape[1], sizes, own, target)

    each(write, range(len(mixes.sizes)))
