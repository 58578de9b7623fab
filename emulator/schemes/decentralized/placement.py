"""Each user caches a random share of each file, drawn from its own seed."""

from fractions import Fraction

import numpy as np

from emulator.cache_id import CacheId, CacheIds
from emulator.coding.draws import draw, draw_below
from emulator.coding.erasure import FIELD_SIZE
from emulator.coding.grid import Grid
from emulator.coding.jit import kernel
from emulator.coding.rows import Array, Mixes, Rows, offsets, positions
from emulator.schemes.decentralized.bitsets import bit, bits


class Placement:
    """Files are cut into generations, and caches of one size hold equally many pieces of each one.

    So one set of dense combinations for a generation completes it for everyone.
    """

    def __init__(self, grid: Grid, quotas: Array, kinds: Array | None = None) -> None:
        """A cache of some kind holds `quotas[kind, file]` pieces. `kinds` has each place's, rising with its size."""
        self.grid, self.quotas, self._kinds = grid, quotas, kinds
        self.words = -(-grid.pieces // 64)

    def kinds(self, caches: CacheIds) -> Array:
        return np.zeros(len(caches), np.int64) if self._kinds is None else self._kinds[caches.places]

    def covers(self, cache: CacheId, file: int) -> bool:
        kind = 0 if self._kinds is None else self._kinds[cache.place]
        return bool(self.quotas[kind, file] == self.grid.filled[file])

    def holds(self, caches: CacheIds, files: Array) -> Array:
        """Bit p of `holds[u, i]` says that cache u holds piece p of `files[i]`."""
        holds = np.zeros((len(caches), len(files), self.words), np.uint64)
        _choose(holds, caches.seeds, self.kinds(caches), files, self.grid.filled, self.quotas)
        return holds

    def cached(self, cache: CacheId) -> Array:
        """Whether this cache holds each term."""
        holds = self.holds(CacheIds(np.array([cache.place]), np.array([cache.seed])), np.arange(len(self.grid.sizes)))[
            0
        ]
        return bits(holds)[:, : self.grid.pieces].ravel()

    def dense_packets(self, caches: CacheIds, demands: Array) -> int:
        """How many `mixes` has."""
        if self._kinds is not None:
            return self.mixes(caches, demands).packets
        return sum(int(self.grid.filled[file] - self.quotas[0, file]) for file in set(demands.tolist()))

    def mixes(self, caches: CacheIds, demands: Array) -> Mixes:
        """DELIVERY-RANDOM: enough dense combinations of each file for all who want it."""
        files, group = np.unique(demands, return_inverse=True)
        filled = self.grid.filled[files]
        counts = -(-filled // FIELD_SIZE)
        first, pieces, (starts, ends) = offsets(counts), np.repeat(filled, counts), generations(filled)
        # Rounding can give a larger cache one piece less of a generation, so every request has a say.
        own = np.repeat(first[group], counts[group]) + positions(counts[group])
        quotas = np.repeat(self.quotas[self.kinds(caches), demands], counts[group])
        known = ends - starts
        np.minimum.at(known, own, ends[own] * quotas // pieces[own] - starts[own] * quotas // pieces[own])
        return Mixes(Rows.plain(self.grid.terms_of(files)), ends - starts, known)


def generations(filled: Array) -> tuple[Array, Array]:
    """Where each generation starts and ends within its file, for files of so many pieces in turn."""
    counts = -(-filled // FIELD_SIZE)
    nth, pieces, parts = positions(counts), np.repeat(filled, counts), np.repeat(counts, counts)
    return nth * pieces // parts, (nth + 1) * pieces // parts


def even_quotas(grid: Grid, share: Fraction, known: int) -> Array:
    """The same share of each of the first `known` files. What rounding leaves of one's budget goes to the next."""
    quotas, budget, unit = [], 0, share.denominator
    for size, width, filled in np.stack([grid.sizes, grid.widths, grid.filled], axis=1)[:known].tolist():
        budget += share.numerator * size
        quotas.append(filled if budget >= size * unit else budget // (width * unit))
        budget -= min(size, quotas[-1] * width) * unit
    return np.pad(np.array(quotas, np.int64), (0, len(grid.sizes) - known))


@kernel
def _choose(holds: Array, seeds: Array, kinds: Array, files: Array, filled: Array, quotas: Array) -> None:
    for user in range(len(seeds)):
        for i in range(len(files)):
            stream = np.int64(draw(seeds[user], files[i]))
            pieces, quota = filled[files[i]], quotas[kinds[user], files[i]]
            count = -(-pieces // FIELD_SIZE)
            for generation in range(count):
                start, end = generation * pieces // count, (generation + 1) * pieces // count
                # Floyd's sampling: a draw that is taken already gives way to the newest candidate.
                for newest in range(end - (end * quota // pieces - start * quota // pieces), end):
                    piece = start + draw_below(stream, newest, newest - start + 1)
                    if holds[user, i, piece >> 6] & bit(piece):
                        piece = newest
                    holds[user, i, piece >> 6] |= bit(piece)
