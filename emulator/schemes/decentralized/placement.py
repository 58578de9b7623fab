"""Each user caches a random share of each file, drawn from its own seed."""

from fractions import Fraction

import numpy as np

from emulator.cache_id import CacheId, CacheIds
from emulator.coding.erasure import FIELD_SIZE
from emulator.coding.grid import Cut, Grid
from emulator.coding.rows import Mixes, Rows
from emulator.kernels.arrays import Array, offsets, positions
from emulator.kernels.bitsets import bit, bits
from emulator.kernels.draws import draw, draw_below
from emulator.kernels.jit import helper, kernel
from emulator.kernels.machine import copy_bytes, count_ones


class Placement:
    """Files are cut into generations, and caches of one size hold equally many pieces of each one.

    So one set of dense combinations for a generation completes it for everyone.
    """

    def __init__(self, grid: Grid, quotas: Array, kinds: Array | None = None, salts: Array | None = None) -> None:
        """A cache of some kind holds `quotas[kind, file]` pieces. `kinds` has each place's, rising with its size.

        Which pieces they are follows from the cache's seed and the file's salt, which by default is its number.
        """
        self.salts = np.arange(len(grid.sizes)) if salts is None else salts
        self.grid, self.quotas, self.kinds_by_place = grid, quotas, kinds
        self.words = -(-grid.pieces // 64)

    def kinds(self, caches: CacheIds) -> Array:
        return np.zeros(len(caches), np.int64) if self.kinds_by_place is None else self.kinds_by_place[caches.places]

    def holds(self, caches: CacheIds, files: Array) -> Array:
        """Bit p of `holds[u, i]` says that cache u holds piece p of `files[i]`."""
        return self._drawn(caches, np.ascontiguousarray(files)[None])

    def holds_each(self, caches: CacheIds, files: Array) -> Array:
        """Bit p of row u says that cache u holds piece p of `files[u]`."""
        return self._drawn(caches, np.ascontiguousarray(files).reshape(-1, 1))[:, 0]

    def _drawn(self, caches: CacheIds, files: Array) -> Array:
        """`files` has one row for all caches, or a row for each."""
        holds = np.zeros((len(caches), files.shape[1], self.words), np.uint64)
        _choose(holds, caches.seeds, self.kinds(caches), files, self.salts, self.grid.filled, self.quotas)
        return holds

    def cached(self, cache: CacheId, files: Array | None = None) -> Array:
        """Say whether this cache holds each piece of these files, or else of all files."""
        own = CacheIds(np.array([cache.place]), np.array([cache.seed]))
        holds = self.holds(own, np.arange(len(self.grid.sizes)) if files is None else files)[0]
        return bits(holds)[:, : self.grid.pieces].ravel()

    def sizes(self, caches: CacheIds) -> tuple[Array, int]:
        """Return the bytes in each of these caches, and in all the pieces that any of them holds."""
        return _sizes(caches.seeds, self.kinds(caches), self.salts, self.quotas, self.grid.cut)

    def mixes(self, caches: CacheIds, demands: Array) -> Mixes:
        """Plan DELIVERY-RANDOM: enough dense combinations of each file for all who want it."""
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
    """Return where each generation starts and ends within its file, for files of so many pieces in turn."""
    counts = -(-filled // FIELD_SIZE)
    nth, pieces, parts = positions(counts), np.repeat(filled, counts), np.repeat(counts, counts)
    return nth * pieces // parts, (nth + 1) * pieces // parts


def even_quotas(grid: Grid, share: Fraction, known: int, inherits: Array | None = None) -> Array:
    """Give the first `known` files the same share each.

    What rounding leaves of one's budget goes to the next. With `inherits`, only the files that it marks get that.
    """
    quotas, budget, unit = [], 0, share.denominator
    columns = grid.sizes, grid.widths, grid.filled, np.ones_like(grid.sizes) if inherits is None else inherits
    for size, width, filled, is_heir in np.stack(columns, axis=1)[:known].tolist():
        budget = budget * is_heir + share.numerator * size
        quotas.append(filled if budget >= size * unit else budget // (width * unit))
        budget -= min(size, quotas[-1] * width) * unit
    return np.pad(np.array(quotas, np.int64), (0, len(grid.sizes) - known))


@kernel
def _choose(holds: Array, seeds: Array, kinds: Array, files: Array, salts: Array, filled: Array, quotas: Array) -> None:
    for user in range(len(seeds)):
        # A batch lists the requests of one cache together.
        if user and len(files) == 1 and seeds[user] == seeds[user - 1] and kinds[user] == kinds[user - 1]:
            copy_bytes(np.int64(holds[user].ctypes.data), np.int64(holds[user - 1].ctypes.data), holds.strides[0])
            continue
        for i, file in enumerate(files[user % len(files)]):
            draw_share(holds[user, i], seeds[user], salts[file], filled[file], quotas[kinds[user], file])


@kernel
def _sizes(seeds: Array, kinds: Array, salts: Array, quotas: Array, cut: Cut) -> tuple[Array, int]:
    """A share is drawn only while that can tell something: whether it has a short piece, or one that no other has."""
    sizes, once = np.zeros(len(seeds), np.int64), 0
    held, anywhere = np.empty((cut.pieces + 63) >> 6, np.uint64), np.empty((cut.pieces + 63) >> 6, np.uint64)
    for file, pieces in enumerate(cut.filled):
        words, missing, short_by = (pieces + 63) >> 6, pieces, pieces * cut.widths[file] - cut.sizes[file]
        anywhere[:words] = 0
        for cache, seed in enumerate(seeds):
            quota = quotas[kinds[cache], file]
            if quota and (missing or (short_by and quota < pieces)):
                held[:words] = 0
                draw_share(held, seed, salts[file], pieces, quota)
                for word in range(words):
                    missing -= count_ones(held[word] & ~anywhere[word])
                    anywhere[word] |= held[word]
                sizes[cache] += quota * cut.widths[file] - short_by * _has_last(held, pieces)
            elif quota:
                sizes[cache] += quota * cut.widths[file] - short_by
        if missing < pieces:
            once += (pieces - missing) * cut.widths[file] - short_by * _has_last(anywhere, pieces)
    return sizes, once


@helper
def _has_last(held: Array, pieces: int) -> bool:
    return bool(held[(pieces - 1) >> 6] & bit(pieces - 1))


@helper
def draw_share(held: Array, seed: int, salt: int, pieces: int, quota: int) -> None:
    """Add to the empty set `held` the `quota` of a file's pieces that the cache with this seed has."""
    stream, count = np.int64(draw(seed, salt)), generations_in(pieces)
    if 0 < pieces <= 64:  # These are the same draws as below, on a word that stays in a register.
        word = np.uint64(0)
        for newest in range(pieces - quota, pieces):
            drawn = bit(draw_below(stream, newest, newest + 1))
            word |= bit(newest) if word & drawn else drawn
        held[0] = word
        return
    for generation in range(count):
        start, end = generation * pieces // count, (generation + 1) * pieces // count
        # This is Floyd's sampling: a draw that is taken already gives way to the newest candidate.
        for newest in range(end - (end * quota // pieces - start * quota // pieces), end):
            piece = start + draw_below(stream, newest, newest - start + 1)
            word = held[np.uint64(piece >> 6)]
            held[np.uint64(piece >> 6)] = word | bit(piece)
            held[np.uint64(newest >> 6)] |= (word >> np.uint64(piece & 63) & np.uint64(1)) << np.uint64(newest & 63)


@helper
def generations_in(pieces: int) -> int:
    return (pieces + FIELD_SIZE - 1) // FIELD_SIZE
