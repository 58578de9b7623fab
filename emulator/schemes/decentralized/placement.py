"""Each user caches a random share of every file, drawn from its own seed."""

from fractions import Fraction

import numpy as np

from emulator.coding.draws import draw, draw_below
from emulator.coding.erasure import FIELD_SIZE
from emulator.coding.grid import Grid
from emulator.coding.jit import kernel
from emulator.coding.rows import Array, Mixes, Rows
from emulator.schemes.decentralized.bitsets import bit, bits


class Placement:
    """Files are cut into generations, and all users cache equally many pieces of each one.

    So one set of dense combinations for a generation completes it for everyone.
    """

    def __init__(self, grid: Grid, share: Fraction) -> None:
        self.grid = grid
        self.words = -(-grid.pieces // 64)
        quotas, budget = [], Fraction(0)
        # What rounding to whole pieces leaves of one file's budget goes to the next file.
        for size, width, filled in zip(grid.sizes.tolist(), grid.widths.tolist(), grid.filled.tolist(), strict=True):
            budget += share * size
            quotas.append(filled if budget >= size else budget // width)
            budget -= min(size, quotas[-1] * width)
        self.quotas = np.array(quotas, np.int64)

    def holds(self, seeds: Array, files: Array) -> Array:
        """Bit p of `holds[u, i]` says that user u caches piece p of `files[i]`."""
        holds = np.zeros((len(seeds), len(files), self.words), np.uint64)
        _choose(holds, seeds, files, self.grid.filled, self.quotas)
        return holds

    def cached(self, seed: int) -> Array:
        """Whether this user caches each term."""
        holds = self.holds(np.array([seed]), np.arange(len(self.quotas)))[0]
        return bits(holds)[:, : self.grid.pieces].ravel()

    def mixes(self, files: Array) -> Mixes:
        """DELIVERY-RANDOM: enough dense combinations of each file for any cache."""
        parts = []
        for file in files:
            filled = int(self.grid.filled[file])
            count = -(-filled // FIELD_SIZE)
            edges = np.arange(count + 1) * filled // max(count, 1)
            known = np.diff(edges * self.quotas[file] // max(filled, 1))
            parts.append(Mixes(Rows.plain(file * self.grid.pieces + np.arange(filled)), np.diff(edges), known))
        return Mixes.join(parts)


@kernel
def _choose(holds: Array, seeds: Array, files: Array, filled: Array, quotas: Array) -> None:
    for user in range(len(seeds)):
        for i in range(len(files)):
            stream = np.int64(draw(seeds[user], files[i]))
            pieces, quota = filled[files[i]], quotas[files[i]]
            count = -(-pieces // FIELD_SIZE)
            for generation in range(count):
                start, end = generation * pieces // count, (generation + 1) * pieces // count
                # Floyd's sampling: a draw that is taken already gives way to the newest candidate.
                for newest in range(end - (end * quota // pieces - start * quota // pieces), end):
                    piece = start + draw_below(stream, newest, newest - start + 1)
                    if holds[user, i, piece >> 6] & bit(piece):
                        piece = newest
                    holds[user, i, piece >> 6] |= bit(piece)
