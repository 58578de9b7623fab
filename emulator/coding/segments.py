"""Titles cut into segments, and which pieces of a segment a cache holds. The server and the caches both go by this.

To the encoder and the decoder a segment is a file, and all titles' segments are numbered in one row. A cache's *level*
for a segment is how many of its pieces it holds. They are the first so many of one shuffle, or *deal*, which the
cache's place and the title's salt pick. So a lower level is part of a higher one, and all segments of a title have the
same pattern, which lets one plan serve segment after segment.
"""

from functools import cached_property

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.slices import DEALS, shuffles
from emulator.kernels.arrays import Array, offsets
from emulator.kernels.bitsets import bits, to_words
from emulator.kernels.draws import draw_below
from emulator.kernels.jit import kernel

MOST_PIECES, MOST_SEGMENTS = 4096, 1 << 28
# Four neighbouring caches use one deal, and start at these quarters of it, so that their shares overlap least. That
# sent up to 23% less than a deal for each cache. With eight, too few sets of holders were left for large shares.
_QUARTERS = (0, 2, 1, 3)


class Segments:
    """Title t has the segments from `firsts[t]` on. Only a title's last one may be shorter than `size`."""

    def __init__(self, title_sizes: Array, size: int, pieces: int, salts: Array, seed: int) -> None:
        self.title_sizes, self.size, self.salts, self.seed = title_sizes, size, salts, seed
        self.counts: Array = -(-title_sizes // size)
        self.firsts = offsets(self.counts)
        # No piece of a full segment is empty, so there may be fewer than were asked for.
        self.width = -(-size // pieces)
        self.pieces = -(-size // self.width)

    def __len__(self) -> int:
        return int(self.firsts[-1])

    @cached_property
    def grid(self) -> Grid:
        """This takes memory for each segment, so only runs on real bytes use it."""
        sizes = np.full(len(self), self.size)
        sizes[self.firsts[1:][self.counts > 0] - 1] = (self.title_sizes[self.counts > 0] - 1) % self.size + 1
        return Grid(sizes, self.pieces, self.width)

    def of_title(self, title: int) -> slice:
        return slice(self.firsts.item(title), self.firsts.item(title + 1))

    def title_of(self, segments: Array | int) -> Array:
        return np.asarray(np.searchsorted(self.firsts, segments, "right") - 1)

    def held_words(self, places: Array, titles: Array, levels: Array) -> Array:
        """Return `[place, title, word]`, in which a set bit marks a piece that is held at `levels[place, title]`."""
        masks, is_made = self._masks
        for level in np.flatnonzero((np.bincount(levels.ravel(), minlength=len(is_made)) > 0) & ~is_made).tolist():
            masks[level], is_made[level] = to_words(self._positions < level), True
        return np.asarray(masks[levels, _patterns(places, self.salts[titles])])

    def held_pieces(self, place: int, titles: Array, levels: Array) -> Array:
        """Return a table whose `[i, piece]` says whether one cache holds that piece, at the ith level and title."""
        return bits(self.held_words(np.array([place]), titles, levels[None, :])[0])[:, : self.pieces]

    @cached_property
    def _positions(self) -> Array:
        """This has each piece's position in each pattern, which is a deal and the quarter at which shares start."""
        starts = np.array(_QUARTERS) * self.pieces // len(_QUARTERS)
        positions = (shuffles(self.seed, self.pieces)[:, None, :] - starts[:, None]) % self.pieces
        return np.asarray(positions.reshape(-1, self.pieces).astype(np.int16))

    @cached_property
    def _masks(self) -> tuple[Array, Array]:
        """A level's masks are made, and take memory, only once that level is used."""
        shape = self.pieces + 1, DEALS * len(_QUARTERS), -(-self.pieces // 64)
        return np.zeros(shape, np.uint64), np.zeros(self.pieces + 1, np.bool_)

    def __reduce__(self) -> tuple[object, ...]:
        return Segments, (self.title_sizes, self.size, self.pieces, self.salts, self.seed)


@kernel
def _patterns(places: Array, salts: Array) -> Array:
    patterns = np.empty((len(places), len(salts)), np.int64)
    for row, place in enumerate(places):
        for column, salt in enumerate(salts):
            neighbours, turn = divmod(place, len(_QUARTERS))
            patterns[row, column] = draw_below(neighbours, salt, DEALS) * len(_QUARTERS) + turn
    return patterns
