"""Sets of users or pieces as 64-bit words: bit i of word w stands for number 64·w + i."""

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper, inner
from emulator.kernels.lanes import LANES, in_all, load, store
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
    count = 0
    for word in range(sets.shape[1]):
        count += count_ones(sets[row, word])
    return count


@helper
def below(count: int) -> np.uint64:
    """Return one word of the set of the first `count` numbers. `count` may lie outside 0 to 64."""
    return ~np.uint64(0) if count >= 64 else bit(max(count, 0)) - np.uint64(1)


@inner
def aligned_zeros(rows: int, words: int) -> Array:
    """Return a table that starts with a line of the processor's cache, so that `LANES` words span the fewest."""
    room = np.zeros(rows * words + LANES, np.uint64)
    skipped = -(np.int64(room.ctypes.data) >> 3) % LANES
    return room[skipped : skipped + rows * words].reshape((rows, words))


@inner
def transpose(squares: Array) -> None:
    """Transpose each column of 64 × `LANES` words as a matrix of bits, by swapping ever smaller blocks."""
    size, low_bits = 32, 0xFFFFFFFF
    while size:
        shift, mask = in_all(size), in_all(low_bits)
        for pair in range(32):
            at = LANES * (pair + (pair & -size))
            upper, lower = load(squares, at), load(squares, at + LANES * size)
            differing = ((upper >> shift) ^ lower) & mask
            store(squares, at, upper ^ (differing << shift))
            store(squares, at + LANES * size, lower ^ differing)
        size >>= 1
        low_bits ^= low_bits << size
