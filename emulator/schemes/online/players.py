"""The real caches, and beside them a shadow for each setting: caches without bytes that get the same requests."""

from collections.abc import Sequence
from math import log2

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.rows import Array
from emulator.coding.slices import WHOLE
from emulator.schemes.decay import NO_REQUESTS
from emulator.schemes.online import shelves
from emulator.schemes.online.heap import NO_NODE
from emulator.schemes.online.playing import NO_WINDOW, PAIR, Table
from emulator.schemes.online.settings import HALF_LIVES, OWN_HALF_LIVES, Setting
from emulator.schemes.online.shelves import EMPTY_HEAP, REAL, Rules, Shelves

_NO_TAG = -1


class Players:
    """It numbers files, caches and their pairs as they first come, and grows its `table` to fit them.

    Of the `shadows`, those with room for a cache's own files come first. `budgets` has each kind of cache's bytes.
    """

    def __init__(self, grid: Grid, budgets: Array, shadows: Sequence[Setting]) -> None:
        self._grid, self.settings = grid, [Setting(), *shadows]
        count, with_own = len(self.settings), 1 + sum(each.own > 0 for each in shadows)
        self.table = Table(
            common=_no_items(budgets, count, HALF_LIVES, grid.pieces),
            own=_no_items(budgets[:0], with_own, OWN_HALF_LIVES, grid.pieces),
            pairs=np.zeros(0, PAIR),
            last_pairs=np.zeros(0, np.int32),
            windows=np.full((0, count), NO_WINDOW),
            sent=np.zeros((3, count)),
        )
        # Each file's tag and each place's shelf, and the other way round.
        self.tags, self.shelves = np.full(len(grid.sizes), _NO_TAG), dict[int, int]()
        self.files, self.places, self._tagged = np.empty_like(self.tags), list[int](), 0
        self._kinds: list[int] = []
        self._pairs: dict[tuple[int, int], int] = {}
        for player, setting in enumerate(self.settings):
            self._write_rules(player, setting)

    def shelf_of(self, place: int, kind: int) -> int:
        if (shelf := self.shelves.get(place)) is None:
            shelf = self.shelves[place] = len(self.places)
            self.places.append(place)
            self._kinds.append(kind)
            own = self.table.own
            if shelf == len(own.budgets):
                own = own._replace(budgets=_longer(own.budgets, 0), heaps=_longer(own.heaps, EMPTY_HEAP))
                self.table = self.table._replace(own=own)
            own.budgets[shelf] = self.table.common.budgets[kind]
        return shelf

    def pair_of(self, place: int, kind: int, file: int) -> int:
        if (pair := self._pairs.get((place, file))) is None:
            pair = self._pairs[place, file] = len(self._pairs)
            shelf, tag, table = self.shelf_of(place, kind), self._tag_of(file), self.table
            if pair == len(table.pairs):
                table = self.table = table._replace(own=_with_more_items(table.own), pairs=_longer(table.pairs, 0))
            table.own.items[pair] = self._grid.sizes[file], shelf, False
            table.pairs[pair], table.last_pairs[tag] = (tag, kind, table.last_pairs[tag]), pair
        return pair

    def own_items(self, place: int) -> Array:
        """The pairs that a real cache holds for its own users."""
        own, count = self.table.own, len(self._pairs)
        if not own.heaps[self.shelves[place], REAL]["used"]:
            return np.zeros(0, np.int64)
        return np.flatnonzero(
            (own.items["shelf"][:count] == self.shelves[place]) & (own.nodes["slices"][:count, REAL] > 0)
        )

    def take_changes(self) -> list[Array]:
        """The common items and the pairs that have changed in the real caches since this was last called."""
        found = []
        for each in (self.table.common, self.table.own):
            found.append(each.changed[: each.changes[0]].astype(np.int64))
            each.items["changed"][found[-1]], each.changes[0] = False, 0
        return found

    def bytes_beyond(self, shadow: int) -> int:
        """The size of the files that a shadow holds more of than the real caches do."""
        return sum(
            int(each.items["size"] @ (each.nodes["slices"][:, shadow] > each.nodes["slices"][:, REAL]))
            for each in (self.table.common, self.table.own)
            if shadow < each.nodes.shape[1]
        )

    def change(self, player: int, setting: Setting) -> None:
        """It keeps what it holds, as far as that fits."""
        if setting == self.settings[player]:
            return
        self._write_rules(player, setting)
        common, own = self.table.common, self.table.own
        if player < own.nodes.shape[1]:
            shelves.rearrange(own, player)
            common.heaps["ceded"][:, player] = 0
            np.maximum.at(common.heaps["ceded"][:, player], self._kinds, own.heaps["used"][: len(self._kinds), player])
        shelves.rearrange(common, player)

    def start_as(self, shadow: int) -> None:
        """The real caches, which are still empty, get what a shadow holds."""
        self._write_rules(REAL, self.settings[shadow])
        for each in (self.table.common, self.table.own):
            if shadow < each.nodes.shape[1]:
                each.nodes[:, REAL], each.heaps[:, REAL] = each.nodes[:, shadow], each.heaps[:, shadow]

    def _tag_of(self, file: int) -> int:
        if (tag := self.tags.item(file)) == _NO_TAG:
            tag = self.tags[file] = self._tagged
            self.files[tag], self._tagged = file, tag + 1
            table, kinds = self.table, len(self.table.common.budgets)
            if tag == len(table.windows):
                table = self.table = table._replace(
                    common=_with_more_items(table.common, kinds),
                    last_pairs=_longer(table.last_pairs, NO_NODE),
                    windows=_longer(table.windows, NO_WINDOW),
                )
            for kind in range(kinds):
                table.common.items[tag * kinds + kind] = self._grid.sizes[file], kind, False
        return int(tag)

    def _write_rules(self, player: int, setting: Setting) -> None:
        self.settings[player], common, own = setting, self.table.common.rules, self.table.own.rules
        common.life[player], common.portion[player] = HALF_LIVES.index(setting.life), 1
        beyond_share = np.arange(WHOLE + 1) > setting.share
        common.below[player] = beyond_share * setting.share
        common.handicap[player] = beyond_share * log2(setting.whole_from)
        if player < len(own.life):
            own.life[player], own.portion[player] = OWN_HALF_LIVES.index(setting.own_life), setting.own


def _no_items(budgets: Array, players: int, half_lives: Sequence[int], pieces: int) -> Shelves:
    steps = (players, WHOLE + 1)
    return Shelves(
        items=np.zeros(0, shelves.ITEM),
        half_lives=np.array(half_lives, np.float64),
        scores=np.zeros((0, len(half_lives))),
        nodes=np.zeros((0, players), shelves.NODE),
        budgets=budgets,
        heaps=np.full((len(budgets), players), EMPTY_HEAP),
        changed=np.zeros(0, np.int32),
        changes=np.zeros(1, np.int64),
        rules=Rules(np.zeros(players, np.int64), np.zeros(players), np.zeros(steps, np.int64), np.zeros(steps)),
        pieces=pieces,
    )


def _with_more_items(old: Shelves, at_a_time: int = 1) -> Shelves:
    return old._replace(
        items=_longer(old.items, 0, at_a_time),
        scores=_longer(old.scores, NO_REQUESTS, at_a_time),
        nodes=_longer(old.nodes, 0, at_a_time),
        changed=_longer(old.changed, 0, at_a_time),
    )


def _longer(array: Array, blank: object, at_a_time: int = 1) -> Array:
    more = (64 + len(array) // at_a_time // 2) * at_a_time
    return np.concatenate([array, np.full((more, *array.shape[1:]), blank, array.dtype)])
