"""Sets of users or pieces as 64-bit words: bit i of word w stands for number 64·w + i."""

import numpy as np

from emulator.coding.jit import helper
from emulator.coding.rows import Array


def bits(words: Array) -> Array:
    """The last axis of 64-bit words, spread out as booleans."""
    return np.unpackbits(np.ascontiguousarray(words).view(np.uint8), axis=-1, bitorder="little").view(np.bool_)


def to_words(flags: Array) -> Array:
    """The inverse of `bits`, padded with zeros."""
    padded = np.zeros((*flags.shape[:-1], -(-flags.shape[-1] // 64) * 64), np.bool_)
    padded[..., : flags.shape[-1]] = flags
    return np.packbits(padded, axis=-1, bitorder="little").view(np.uint64)


@helper
def bit(index: int) -> np.uint64:
    """The bit that stands for `index` in its word, `index >> 6`."""
    return np.uint64(1) << np.uint64(index & 63)


@helper
def without_lowest(word: np.uint64) -> np.uint64:
    return word & (word - np.uint64(1))
