"""Which pieces make up a share of a file, in caches that follow the demand. The server and the caches both go by this.

A deal puts a file's pieces into 16 slices at random. A share is some slices in a row, from one that the cache's place
fixes, so a smaller share is part of a larger one. Eight neighbouring caches use one deal and start evenly far apart.
That makes their shares overlap as little as can be, which matters where caches are few.
"""

from functools import lru_cache

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.draws import draw_below, fill_words
from emulator.kernels.jit import helper, kernel

WHOLE = 16
DEALS, SALTS, MOST_PIECES = 256, 128, 1 << 14
_FIRST_SLICES = (0, 8, 4, 12, 2, 10, 6, 14)


def shuffles(seed: int, pieces: int) -> Array:
    """Return a table whose `[deal, piece]` is the piece's position in that deal."""
    words = np.empty((DEALS, pieces), np.uint64)
    fill_words(words.ravel(), seed, 0)
    return np.argsort(words, axis=1, kind="stable")


@lru_cache(maxsize=4)
def deals(seed: int, pieces: int) -> Array:
    """Return a table whose `[deal, piece]` is the slice that the piece belongs to."""
    return np.asarray((shuffles(seed, pieces) * WHOLE // pieces).astype(np.uint8))


@helper
def start_of(place: int, salt: int) -> tuple[int, int]:
    """Return the deal and the first slice of a cache's share, for a file with this salt."""
    neighbours, turn = divmod(place, len(_FIRST_SLICES))
    return draw_below(neighbours, salt, DEALS), _FIRST_SLICES[turn]


@kernel
def shares_of(dealt: Array, place: int, salts: Array, slices: Array) -> Array:
    """Return a table whose `[i, piece]` says whether the cache holds that piece of the ith file."""
    held = np.empty((len(salts), dealt.shape[1]), np.bool_)
    for i in range(len(salts)):
        deal, first = start_of(place, salts[i])
        for piece in range(dealt.shape[1]):
            held[i, piece] = (dealt[deal, piece] + WHOLE - first) % WHOLE < slices[i]
    return held


@helper
def most_bytes(slices: int, size: int, pieces: int) -> int:
    return min(size, -(-slices * pieces // WHOLE) * -(-size // pieces))
