"""Sums of pieces that lie anywhere in memory: XORs, and weighted sums over GF(256)."""

import numpy as np

from emulator.coding.erasure import FIELD_SIZE, PRODUCTS
from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper, kernel
from emulator.kernels.machine import copy_bytes, fill_bytes, xor_8_bytes, xor_64_bytes, xor_byte, xor_looked_up


@helper
def xor_bytes(target: int, left: int, right: int, count: int) -> None:
    done = 0
    while done + 64 <= count:
        xor_64_bytes(target + done, left + done, right + done)
        done += 64
    while done + 8 <= count:
        xor_8_bytes(target + done, left + done, right + done)
        done += 8
    while done < count:
        xor_byte(target + done, left + done, right + done)
        done += 1


@helper
def xor_row(target: int, width: int, sources: Array, lengths: Array, first: int, end: int) -> None:
    """Write the XOR of sources `first` to `end`, each cut or padded with zeros to `width`."""
    if end - first >= 2 and lengths[first] >= width and lengths[first + 1] >= width:
        xor_bytes(target, sources[first], sources[first + 1], width)
        first += 2
    else:
        copied = 0
        if end > first:
            copied = min(lengths[first], width)
            copy_bytes(target, sources[first], copied)
            first += 1
        if copied < width:
            fill_bytes(target + copied, 0, width - copied)
    for i in range(first, end):
        xor_bytes(target, target, sources[i], min(lengths[i], width))


@kernel
def xor_rows(starts: Array, sources: Array, lengths: Array, bounds: Array, base: int) -> None:
    """Write each row to its own stretch, from `base + bounds[row]` to `base + bounds[row + 1]`."""
    for row in range(len(starts) - 1):
        xor_row(base + bounds[row], bounds[row + 1] - bounds[row], sources, lengths, starts[row], starts[row + 1])


def weigh_rows(starts: Array, sources: Array, lengths: Array, weights: Array, bounds: Array, base: int) -> None:
    """Do what `xor_rows` does, with each source multiplied by its weight."""
    _weigh_rows(starts, sources, lengths, np.ascontiguousarray(weights), bounds, base, PRODUCTS)


@kernel
def _weigh_rows(
    starts: Array, sources: Array, lengths: Array, weights: Array, bounds: Array, base: int, products: Array
) -> None:
    for row in range(len(starts) - 1):
        target, width = base + bounds[row], bounds[row + 1] - bounds[row]
        fill_bytes(target, 0, width)
        for i in range(starts[row], starts[row + 1]):
            source, count = sources[i], min(lengths[i], width)
            if weights[i] == 1:
                xor_bytes(target, target, source, count)
            elif weights[i]:
                multiples = np.int64(products.ctypes.data) + FIELD_SIZE * np.int64(weights[i])
                for at in range(count):
                    xor_looked_up(target + at, source + at, multiples)
