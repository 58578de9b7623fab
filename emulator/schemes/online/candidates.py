"""The real caches, and beside them a shadow for each setting: caches without bytes that get the same requests."""

from collections.abc import Sequence
from math import log2

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.slices import SALTS, WHOLE
from emulator.kernels.arrays import Array, occurrence, with_room
from emulator.kernels.jit import kernel
from emulator.kernels.ordered import Numbering
from emulator.schemes.decay import NO_REQUESTS
from emulator.schemes.online import regions
from emulator.schemes.online.regions import NO_ITEM, REAL, Regions, Rules
from emulator.schemes.online.replay import NO_WINDOW, PAIR, Table
from emulator.schemes.online.settings import LIVES, OWN_LIVES, Life, Setting

_NO_TAG = -1


class Candidates:
    """`Candidates` numbers files, caches and their pairs as they first come, and grows its `table` to fit them.

    Of the `shadows`, those with room for a cache's own files come first. `budgets` has each kind of cache's bytes.
    """

    def __init__(self, grid: Grid, budgets: Array, shadows: Sequence[Setting]) -> None:
        self._grid, self.settings = grid, [Setting(), *shadows]
        count, with_own = len(self.settings), 1 + sum(each.own > 0 for each in shadows)
        self.table = Table(
            common=_no_items(budgets, count, LIVES, grid.pieces),
            own=_no_items(budgets[:0], with_own, OWN_LIVES, grid.pieces),
            pairs=np.zeros(0, PAIR),
            last_pairs=np.zeros(0, np.int32),
            windows=np.full((0, count), NO_WINDOW),
            sent=np.zeros((3, count)),
        )
        # These give each file's tag, each tag's file, and each place's region.
        self.tags, self.regions = np.full(len(grid.sizes), _NO_TAG), dict[int, int]()
        self.files, self._tagged = np.empty_like(self.tags), 0
        self._kinds: list[int] = []
        self._pairs = Numbering()
        for candidate, setting in enumerate(self.settings):
            self._write_rules(candidate, setting)

    def region_of(self, place: int, kind: int) -> int:
        if (region := self.regions.get(place)) is None:
            region = self.regions[place] = len(self._kinds)
            self._kinds.append(kind)
            own = self.table.own
            if region == len(own.budgets):
                own = own.replace(
                    **{name: with_room(getattr(own, name), region + 1) for name in ("budgets", "heaps", "spans")}
                )
                self.table = self.table.replace(own=own)
            own.budgets[region] = self.table.common.budgets[kind]
        return region

    def pairs_of(self, places: Array, kinds: Array, files: Array) -> Array:
        known, pairs = self._pairs.count, self._pairs.of(places * len(self.tags) + files)
        if self._pairs.count > known:
            firsts = np.searchsorted(np.maximum.accumulate(pairs), np.arange(known, self._pairs.count))
            self._add_pairs(known, places[firsts], kinds[firsts], files[firsts])
        return pairs

    def bytes_beyond(self, shadow: int) -> int:
        """Return the size of the files that a shadow holds more of than the real caches do."""
        return sum(
            int(each.items["size"] @ (each.slices[:, shadow] > each.slices[:, REAL]))
            for each in (self.table.common, self.table.own)
            if shadow < each.slices.shape[1]
        )

    def change(self, candidate: int, setting: Setting) -> None:
        """Give a candidate another setting. It keeps what it holds, as far as that fits."""
        if setting == self.settings[candidate]:
            return
        self._write_rules(candidate, setting)
        self._rearrange(candidate)

    def give_salts(self, files: Array, salts: Array) -> None:
        """Fix some files' salts, before any request. A salt follows from the tag, so these get tags that leave gaps."""
        self.tags[files] = salts + SALTS * occurrence(salts)
        self._tagged = int(self.tags.max()) + 1
        self.files = np.zeros(self._tagged + len(self.tags), np.int64)
        self.files[self.tags[files]] = files

    def hold(self, items: Array, slices: Array, pairs: Array) -> None:
        """Give the real caches these common shares and these files of their own, as far as they fit."""
        regions.hold_all(self.table.common, items, slices)
        regions.hold_all(self.table.own, pairs, np.full(len(pairs), WHOLE))
        self._rearrange(REAL)
        for each in (self.table.common, self.table.own):
            each.items["changed"], each.changes[0] = False, 0

    def _rearrange(self, candidate: int) -> None:
        common, own = self.table.common, self.table.own
        if candidate < own.slices.shape[1]:
            regions.rearrange(own, candidate)
            common.heaps["ceded"][:, candidate] = 0
            np.maximum.at(
                common.heaps["ceded"][:, candidate], self._kinds, own.heaps["used"][: len(self._kinds), candidate]
            )
        regions.rearrange(common, candidate)

    def start_as(self, shadow: int) -> None:
        """Give the real caches, which must still be empty, what a shadow holds."""
        self._write_rules(REAL, self.settings[shadow])
        for each in (self.table.common, self.table.own):
            if shadow < each.slices.shape[1]:
                each.slices[:, REAL], each.heaps[:, REAL] = each.slices[:, shadow], each.heaps[:, shadow]
                regions.rearrange(each, REAL)

    def _add_pairs(self, first: int, places: Array, kinds: Array, files: Array) -> None:
        in_regions = np.fromiter(map(self.region_of, map(int, places), map(int, kinds)), np.int64, len(places))
        self._tagged, table = _tag(self.tags, self.files, self._tagged, files), self.table
        pairs, tags = first + len(places), self._tagged
        if pairs > len(table.pairs) or tags > min(
            len(table.windows), len(table.common.items) // len(table.common.budgets)
        ):
            self.table = table.replace(
                common=_with_room(table.common, tags * len(table.common.budgets)),
                own=_with_room(table.own, pairs),
                pairs=with_room(table.pairs, pairs),
                last_pairs=with_room(table.last_pairs, tags, NO_ITEM),
                windows=with_room(table.windows, tags, NO_WINDOW),
            )
        _enter(self.table, first, self.tags[files], places, kinds, in_regions, self._grid.sizes[files])
        # Every kind of cache has an item for each tag.
        of_new_items = np.arange((tags - self.table.common.spans["items"].item(0)) * len(table.common.budgets))
        common = regions.with_entries(self.table.common, of_new_items % len(table.common.budgets))
        own = regions.with_entries(self.table.own, in_regions)
        if common is not self.table.common or own is not self.table.own:
            self.table = self.table.replace(common=common, own=own)

    def _write_rules(self, candidate: int, setting: Setting) -> None:
        self.settings[candidate], common, own = setting, self.table.common.rules, self.table.own.rules
        common.life[candidate], common.portion[candidate] = LIVES.index(setting.life), 1
        beyond_share = np.arange(WHOLE + 1) > setting.share
        common.below[candidate] = beyond_share * setting.share
        common.penalty[candidate] = beyond_share * log2(setting.whole_from)
        if candidate < len(own.life):
            own.life[candidate], own.portion[candidate] = OWN_LIVES.index(setting.own_life), setting.own


def _no_items(budgets: Array, candidates: int, lives: Sequence[Life], pieces: int) -> Regions:
    steps = (candidates, WHOLE + 1)
    return Regions(
        items=np.zeros(0, regions.ITEM),
        half_lives=np.array([life.half_life for life in lives], np.float64),
        of_sendings=np.array([life.of_sendings for life in lives]),
        scores=np.zeros((0, len(lives))),
        slices=np.zeros((0, candidates), np.int8),
        positions=np.zeros((0, candidates), np.int32),
        budgets=budgets,
        heaps=np.zeros((len(budgets), candidates), regions.HEAP),
        spans=np.zeros(len(budgets), regions.SPAN),
        keys=np.zeros(0),
        queued=np.zeros(0, np.int32),
        entries=0,
        changed=np.zeros(0, np.int32),
        changes=np.zeros(1, np.int64),
        rules=Rules(np.zeros(candidates, np.int64), np.zeros(candidates), np.zeros(steps, np.int64), np.zeros(steps)),
        pieces=pieces,
    )


def _with_room(old: Regions, items: int) -> Regions:
    return old.replace(
        items=with_room(old.items, items),
        scores=with_room(old.scores, items, NO_REQUESTS),
        slices=with_room(old.slices, items),
        positions=with_room(old.positions, items),
        changed=with_room(old.changed, items),
    )


@kernel
def _tag(tags: Array, tagged: Array, count: int, files: Array) -> int:
    """Give the next tags to those of the files that have none, and return how many tags there are now."""
    for file in files:
        if tags[file] == _NO_TAG:
            tags[file], tagged[count], count = count, file, count + 1
    return count


@kernel
def _enter(table: Table, first: int, tags: Array, places: Array, kinds: Array, regions: Array, sizes: Array) -> None:
    """Fill in the rows of new pairs, from number `first` on."""
    for i, tag in enumerate(tags):
        pair, item = table.pairs[first + i], table.own.items[first + i]
        pair["tag"], pair["place"], pair["kind"], pair["earlier"] = tag, places[i], kinds[i], table.last_pairs[tag]
        item["size"], item["region"], table.last_pairs[tag] = sizes[i], regions[i], first + i
        for kind in range(len(table.common.budgets)):
            item = table.common.items[tag * len(table.common.budgets) + kind]
            item["size"], item["region"] = sizes[i], kind
