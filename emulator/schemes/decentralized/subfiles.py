"""Who holds each piece of the requested files. The subfile W[f,S] is the pieces of f that exactly S holds."""

from functools import cached_property

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.rows import Rows
from emulator.kernels.arrays import Array, occurrence, offsets
from emulator.kernels.bitsets import without_lowest
from emulator.kernels.draws import fill_words
from emulator.kernels.jit import kernel
from emulator.kernels.lanes import LANES
from emulator.kernels.machine import lowest_one
from emulator.schemes.decentralized.holdings import Holdings, holders_in, holdings_of, words_for
from emulator.schemes.groups import Groups


class Subfiles:
    """An item is `group * pieces + piece`. Bit u of `holders[item]` says that user u holds it.

    There are 2^K sets, so only those that occur are visited. A set is known by the XOR of a random word
    for each member. Two sets with one key (a chance of 2^-64 a pair) would fail a digest, not pass it.
    """

    def __init__(self, grid: Grid, groups: Groups, holds: Array) -> None:
        """`holds` is as `Placement.holds` gives it."""
        self.grid, self.groups = grid, groups
        self.users, self.pieces = len(groups.of), grid.pieces
        self.holdings = holdings_of(groups, holds, grid.filled)
        self.holders = holders_of(self.holdings, grid.pieces)

    def with_holders(self, holders: Array) -> "Subfiles":
        """Return the subfiles as if each piece were held by only these of its holders."""
        other = Subfiles.__new__(Subfiles)
        vars(other).update({key: vars(self)[key] for key in ("grid", "groups", "users", "pieces", "holdings")})
        other.holders = holders
        return other

    @cached_property
    def levels(self) -> Array:
        return np.asarray(np.bitwise_count(self.holders).sum(axis=1, dtype=np.int64))

    @cached_property
    def real(self) -> Array:
        return np.asarray(np.arange(self.pieces) < self.holdings.filled[:, None]).ravel()

    @cached_property
    def user_keys(self) -> Array:
        return _random_words(0, self.users)

    @cached_property
    def group_keys(self) -> Array:
        return _random_words(self.users, len(self.groups))

    @cached_property
    def keys(self) -> Array:
        return _set_keys(self.holders, self.user_keys)

    @cached_property
    def places(self) -> Array:
        """This has each item's position in its subfile."""
        return occurrence(self.keys ^ np.repeat(self.group_keys, self.pieces))

    @cached_property
    def needs(self) -> tuple[Array, Array]:
        """This has every pair of a user and an item that it wants and does not hold."""
        items = self.groups.of[:, None] * self.pieces + np.arange(self.pieces)
        users, pieces = np.nonzero(self.real[items] & ~self.held(items, np.arange(self.users)[:, None]))
        return users, items[users, pieces]

    def held(self, items: Array, users: Array) -> Array:
        flags: Array = self.holders[items, users >> 6] >> (users & 63).astype(np.uint64) & np.uint64(1)
        return flags.astype(np.bool_)

    def to_terms(self, rows: Rows) -> Rows:
        groups, pieces = np.divmod(rows.terms, self.pieces)
        return Rows(rows.starts, self.groups.files[groups] * self.pieces + pieces)

    def xors(self, keys: Array, items: Array) -> Rows:
        """XOR the subfiles that share a key, padded with zeros: a row of items for each position."""
        places = self.places[items]
        order = np.lexsort((places, keys))
        keys, places = keys[order], places[order]
        opens = np.ones(len(order) + 1, np.bool_)
        opens[1:-1] = (keys[1:] != keys[:-1]) | (places[1:] != places[:-1])
        return Rows(np.flatnonzero(opens), items[order])

    def set_xors(self, chosen: Array) -> Rows:
        """Return Y[A], the XOR of W[d[u], A∖u] over u in A, made of the chosen `needs`."""
        users, items = (side[chosen] for side in self.needs)
        return self.xors(self.keys[items] ^ self.user_keys[users], items)

    def by_level(self, rows: Rows) -> dict[int, Rows]:
        levels = self.levels[rows.terms[rows.starts[:-1]]]
        order = np.argsort(levels, kind="stable")
        found, counts = np.unique(levels, return_counts=True)
        starts = offsets(counts)
        return {int(level): rows.take(order[starts[i] : starts[i + 1]]) for i, level in enumerate(found)}


def _random_words(first: int, count: int) -> Array:
    words = np.empty(count, np.uint64)
    fill_words(words, 1, first)
    return words


@kernel
def holders_of(holdings: Holdings, pieces: int) -> Array:
    """Turn each user's set of pieces into each item's set of holders."""
    holders = np.zeros((len(holdings.files) * pieces, words_for(len(holdings.group_of))), np.uint64)
    squares = np.empty((64, LANES), np.uint64)
    for part in range(holders.shape[1]):
        for group in range(len(holdings.files)):
            for word in range(holdings.starts[group], holdings.starts[group + 1]):
                if word % LANES == 0:
                    holders_in(holdings.pieces, word, 64 * part, squares)
                first = 64 * (word - holdings.starts[group])
                own, square = holders[group * pieces + first :, part], squares[:, word % LANES]
                for piece in range(min(64, pieces - first)):
                    own[piece] = square[piece]
    return holders


@kernel
def _set_keys(holders: Array, user_keys: Array) -> Array:
    keys = np.zeros(len(holders), np.uint64)
    for item in range(len(holders)):
        for at in range(holders.shape[1]):
            word = holders[item, at]
            while word:
                keys[item] ^= user_keys[64 * at + lowest_one(word)]
                word = without_lowest(word)
    return keys
