"""Random words from a seed alone (SplitMix64). Stored caches rely on them, and numpy's may change between versions."""

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper, vectorized

Integer = int | np.int64


@helper
def draw(seed: Integer, index: Integer) -> np.uint64:
    word = np.uint64(seed) + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@helper
def draw_below(seed: Integer, index: int, bound: int) -> int:
    return int(np.int64(((draw(seed, index) >> np.uint64(32)) * np.uint64(bound)) >> np.uint64(32)))


@vectorized
def fill_words(words: Array, seed: int, first: int) -> None:
    for i in range(len(words)):
        words[i] = draw(seed, first + i)
