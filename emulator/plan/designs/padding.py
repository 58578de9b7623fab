"""How far padding takes a centralized cache over M."""

from collections.abc import Sequence
from fractions import Fraction
from math import ceil

import numpy as np

from emulator.coding.rows import Array
from emulator.plan.designs.base import Portion
from emulator.theory.choice import MOST_EXCESS

_SIZES_TRIED = 200


def overfills(portions: Sequence[Portion], sizes: Array, share_of_library: Fraction, files: int) -> bool:
    """By over 1%, taking every cached piece to be a full one."""
    from emulator.schemes.centralized import layer_sizes

    layers = layer_sizes(sizes, [portion.pieces for portion in portions], portions[-1].share)
    padded = (
        int((-(-layer // each.pieces)).sum()) * each.pieces * each.memory
        for layer, each in zip(layers, portions, strict=True)
    )
    return sum(padded) / files > MOST_EXCESS * share_of_library * int(sizes.sum())


def size_that_fits(portions: Sequence[Portion], size: int, memory: Fraction, files: int) -> int | None:
    """The next file size at which the padded portion's pieces come out whole, and the caches fit."""
    step = portions[0].pieces / portions[0].share
    for count in range(ceil(size / step), ceil(size / step) + _SIZES_TRIED):
        tried = int(count * step)
        if not overfills(portions, np.array([tried]), memory / files, files):
            return tried
    return None
