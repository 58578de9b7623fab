"""How far padding takes a centralized cache over M."""

from collections.abc import Sequence
from fractions import Fraction
from math import ceil

import numpy as np

from emulator.formulas.choice import MOST_EXCESS
from emulator.kernels.arrays import Array
from emulator.plan.designs.base import LayerDesign
from emulator.schemes.centralized import layer_sizes

_SIZES_TRIED = 200


def overfills(layers: Sequence[LayerDesign], sizes: Array, share_of_library: Fraction, files: int) -> bool:
    """Say whether the caches exceed M by over 1%, taking every cached piece to be a full one."""
    parts = layer_sizes(sizes, [each.pieces for each in layers], [each.share for each in layers])
    padded = (
        int((-(-part // each.pieces)).sum()) * each.pieces * each.memory
        for part, each in zip(parts, layers, strict=True)
    )
    return sum(padded) / files > MOST_EXCESS * share_of_library * int(sizes.sum())


def size_that_fits(layers: Sequence[LayerDesign], size: int, memory: Fraction, files: int) -> int | None:
    """Return the next file size at which the padded layer's pieces come out whole, and the caches fit."""
    step = layers[0].pieces / layers[0].share
    for count in range(ceil(size / step), ceil(size / step) + _SIZES_TRIED):
        tried = int(count * step)
        if not overfills(layers, np.array([tried]), memory / files, files):
            return tried
    return None
