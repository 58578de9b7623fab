"""Who holds each piece of the requested files. The subfile W[f,S] is the pieces of f that exactly S holds."""

from functools import cached_property

import numpy as np

from emulator.coding.draws import fill_words
from emulator.coding.grid import Grid
from emulator.coding.jit import kernel
from emulator.coding.machine import lowest_one
from emulator.coding.rows import Array, Rows, occurrence, offsets
from emulator.schemes.decentralized.bitsets import bit, without_lowest
from emulator.schemes.groups import Groups


class Subfiles:
    """An item is `group * pieces + piece`. Bit u of `holders[item]` says that user u holds it.

    There are 2^K sets, so only those that occur are visited. A set is known by the XOR of a random word
    for each member. Two sets with one key (a chance of 2^-64 a pair) would fail a digest, not pass it.
    """

    def __init__(self, grid: Grid, groups: Groups, holds: Array, holders: Array | None = None) -> None:
        """`holds` is as `Placement.holds` gives it. Other `holders` than follow from it must be subsets of those."""
        self.grid, self.groups, self.holds = grid, groups, holds
        self.holders = holders_of(holds, grid.pieces) if holders is None else holders
        self.users, self.pieces = len(groups.of), grid.pieces
        self.levels: Array = np.bitwise_count(self.holders).sum(axis=1, dtype=np.int64)
        self.real: Array = (np.arange(self.pieces) < grid.filled[groups.files, None]).ravel()
        words = np.empty(self.users + len(groups), np.uint64)
        fill_words(words, 1, 0)
        self.user_keys, self.group_keys = words[: self.users], words[self.users :]

    @cached_property
    def keys(self) -> Array:
        return _set_keys(self.holders, self.user_keys)

    @cached_property
    def places(self) -> Array:
        """Each item's position in its subfile."""
        return occurrence(self.keys ^ np.repeat(self.group_keys, self.pieces))

    @cached_property
    def needs(self) -> tuple[Array, Array]:
        """Every pair of a user and an item that it wants and does not hold."""
        items = self.groups.of[:, None] * self.pieces + np.arange(self.pieces)
        users, pieces = np.nonzero(self.real[items] & ~self.held(items, np.arange(self.users)[:, None]))
        return users, items[users, pieces]

    def fewest_bytes(self, from_level: int) -> int:
        """A quick floor under any delivery that sends plain what no one holds, and from this level on an XOR for each
        set with a leader in it. It counts one full piece for each such set.
        """
        grid, leaders = self.grid, self.groups.leaders[:, None]
        items = np.arange(len(self.groups) * self.pieces).reshape(-1, self.pieces)
        widths = grid.widths[self.groups.files]
        full = np.arange(self.pieces) < (grid.sizes[self.groups.files] // np.maximum(widths, 1))[:, None]
        plain = int((full & (self.levels[items] == 0)).sum(axis=1) @ widths)
        coded = full & (self.levels[items] >= from_level) & ~self.held(items, leaders)
        sets = np.sort((self.keys[items] ^ self.user_keys[leaders])[coded])
        return plain + (int(np.count_nonzero(sets[1:] != sets[:-1])) + 1) * int(widths.min()) if len(sets) else plain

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
        """Y[A], the XOR of W[d[u], A∖u] over u in A, made of the chosen `needs`."""
        users, items = (side[chosen] for side in self.needs)
        return self.xors(self.keys[items] ^ self.user_keys[users], items)

    def by_level(self, rows: Rows) -> dict[int, Rows]:
        levels = self.levels[rows.terms[rows.starts[:-1]]]
        order = np.argsort(levels, kind="stable")
        found, counts = np.unique(levels, return_counts=True)
        starts = offsets(counts)
        return {int(level): rows.take(order[starts[i] : starts[i + 1]]) for i, level in enumerate(found)}


def holders_of(holds: Array, pieces: int) -> Array:
    """From each user's pieces, as `Placement.holds` gives them, to each item's users."""
    holders = np.zeros((holds.shape[1] * pieces, -(-len(holds) // 64)), np.uint64)
    _transpose(holds, pieces, holders)
    return holders


@kernel
def _transpose(holds: Array, pieces: int, holders: Array) -> None:
    for group in range(holds.shape[1]):
        for user in range(holds.shape[0]):
            for at in range(holds.shape[2]):
                word = holds[user, group, at]
                while word:
                    holders[group * pieces + 64 * at + lowest_one(word), user >> 6] |= bit(user)
                    word = without_lowest(word)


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
