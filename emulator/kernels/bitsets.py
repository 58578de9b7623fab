"""Sets of users or pieces as 64-bit words: bit i of word w stands for number 64·w + i."""

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper
from emulator.kernels.machine import count_ones


def bits(words: Array) -> Array:
    """Spread the last axis of 64-bit words out as booleans."""
    return np.unpackbits(np.ascontiguousarray(words).view(np.uint8), axis=-1, bitorder="little").view(np.bool_)


def to_words(flags: Array) -> Array:
    """Pack booleans into 64-bit words, padded with zeros. This undoes `bits`."""
    padded = np.zeros((*flags.shape[:-1], -(-flags.shape[-1] // 64) * 64), np.bool_)
    padded[..., : flags.shape[-1]] = flags
    return np.packbits(padded, axis=-1, bitorder="little").view(np.uint64)


@helper
def bit(index: int) -> np.uint64:
    """Return the bit that stands for `index` in its word, which is word `index >> 6`."""
    return np.uint64(1) << np.uint64(index & 63)


@helper
def without_lowest(word: np.uint64) -> np.uint64:
    return word & (word - np.uint64(1))


@helper
def level_of(sets: Array, row: int) -> int:
    count, word = 0, 0
    while word < sets.shape[1]:
        count, word = count + count_ones(sets[row, word]), word + 1
    return count


@helper
def below(count: int) -> np.uint64:
    """Return one word of the set of the first `count` numbers. `count` may lie outside 0 to 64."""
    return ~np.uint64(0) if count >= 64 else bit(max(count, 0)) - np.uint64(1)


@helper
def transpose(square: Array) -> None:
    """Transpose 64 words as a matrix of bits, by swapping ever smaller blocks across the diagonal."""
    _swap_blocks(square, 32, np.uint64(0x00000000FFFFFFFF))
    _swap_blocks(square, 16, np.uint64(0x0000FFFF0000FFFF))
    _swap_blocks(square, 8, np.uint64(0x00FF00FF00FF00FF))
    _swap_blocks(square, 4, np.uint64(0x0F0F0F0F0F0F0F0F))
    _swap_blocks(square, 2, np.uint64(0x3333333333333333))
    _swap_blocks(square, 1, np.uint64(0x5555555555555555))


@helper
def _swap_blocks(square: Array, size: int, low_bits: np.uint64) -> None:
    for block in range(32 // size):
        for row in range(size):
            upper, lower = 2 * size * block + row, 2 * size * block + size + row
            differing = ((square[upper] >> np.uint64(size)) ^ square[lower]) & low_bits
            square[upper] ^= differing << np.uint64(size)
            square[lower] ^= differing
