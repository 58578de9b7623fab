"""Sums of pieces with weights from GF(256), as antennas send them and the air mixes them."""

import numpy as np

from emulator.coding.erasure import FIELD_SIZE, PRODUCTS
from emulator.coding.xor import xor_bytes
from emulator.kernels.arrays import Array
from emulator.kernels.jit import kernel
from emulator.kernels.machine import fill_bytes, xor_looked_up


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
