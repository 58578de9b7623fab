"""`online` as the server sees it: what each cache holds now, and the updates that keep the caches in step."""

import numpy as np

from emulator.cache_id import CacheId, CacheIds
from emulator.coding.grid import Grid
from emulator.coding.rows import Mixes, Plan, Rows
from emulator.coding.slices import WHOLE, deals, shares_of
from emulator.coding.update import CacheStart, ShareOrders, Update, Versioning
from emulator.kernels.arrays import Array
from emulator.schemes.base import BuiltScheme
from emulator.schemes.cache_history import CacheHistory
from emulator.schemes.decentralized.adaptive import adaptive
from emulator.schemes.decentralized.holdings import dense_for
from emulator.schemes.decentralized.subfiles import Subfiles
from emulator.schemes.groups import Groups
from emulator.schemes.online.holdings import Askers, first_slices, pieces_held
from emulator.schemes.online.real import FACTS, PLACE, RealCaches, orders_for
from emulator.schemes.online.recording import HistoryRecorder
from emulator.schemes.online.regions import REAL, held_on
from emulator.schemes.online.replay import RequestLog
from emulator.schemes.online.tuner import Tuner


class Online(BuiltScheme):
    """Caches gain pieces only from files that go plain, and a round with a gain carries an update.

    The server's view changes at once. What it drops at other times is told with the next update, which is soon enough,
    since only a gain needs the room.
    """

    laid_out: CacheIds
    kinds: Array
    follows = True

    def __init__(self, tuner: Tuner, grid: Grid, kinds: Array, laid_out: CacheIds, seed: int, name: str) -> None:
        self.grid, self.grids, self.laid_out, self.placement_id = grid, [grid], laid_out, name
        self._tuner, self._candidates, self.kinds, self._seed = tuner, tuner.candidates, kinds, seed
        self._places, self._facts = np.zeros(len(kinds), PLACE), np.zeros(1, FACTS)
        self._recorder = HistoryRecorder(tuner, len(kinds))

    def for_kernels(self) -> tuple[RealCaches, RequestLog]:
        self._facts[0]["codes_whole"] = self._tuner.codes_whole_files
        candidates, firsts = self._candidates, first_slices(self._seed, self.grid.pieces)
        columns = (
            candidates.files,
            self.grid.filled,
            firsts,
            self._places,
            self._recorder.joined,
            self._recorder.has_kind,
        )
        return RealCaches(candidates.table, *columns, self._facts), self._tuner.log

    def start(self, cache: CacheId) -> CacheStart:
        """A cache that comes late starts as if it had heard all that was sent before."""
        kind, version = self.kinds.item(cache.place), int(self._facts[0]["version"])
        region, table = self._candidates.region_of(cache.place, kind), self._candidates.table
        self._places[cache.place]["placed_at"] = version
        self._recorder.join(region, kind)
        items, pairs = np.sort(held_on(table.common, REAL, kind)), np.sort(held_on(table.own, REAL, region))
        update = Update(version, ShareOrders(*orders_for(table, self._candidates.files, items, pairs)))
        return CacheStart(cache.place, kind, table.common.budgets.item(kind), self._seed, update)

    def contents(self, cache: CacheId) -> list[Rows]:
        _, files, slices, salts = self.start(cache).update.orders
        order = np.lexsort((-slices, files))
        largest = order[np.diff(files[order], prepend=-1) > 0]
        held = shares_of(deals(self._seed, self.grid.pieces), cache.place, salts[largest], slices[largest])
        rows, pieces = np.divmod(np.flatnonzero(held), self.grid.pieces)
        return [Rows.plain(files[largest][rows] * self.grid.pieces + pieces)]

    def holdings(self) -> ShareOrders:
        """Return what all caches hold now, including those that are away."""
        table = self._candidates.table
        items, pairs = (np.flatnonzero(each.slices[:, REAL]) for each in (table.common, table.own))
        return ShareOrders(*orders_for(table, self._candidates.files, items, pairs))

    def resume(self, times: Array, places: Array, files: Array, holdings: ShareOrders) -> None:
        """Learn from earlier requests, and go on with caches that have these `holdings`. Call it before any request."""
        candidates, kinds = self._candidates, len(self._candidates.table.common.budgets)
        whose, is_own = np.divmod(holdings.audiences, 2)
        exists = whose < np.where(is_own, len(self.kinds), kinds)
        common, own = (np.flatnonzero(exists & (is_own == each)) for each in (0, 1))
        in_shares = common[holdings.slices[common] < WHOLE]
        salted, firsts = np.unique(holdings.files[in_shares], return_index=True)
        candidates.give_salts(salted, holdings.salts[in_shares][firsts])
        self._tuner.learn(times, places, self.kinds[np.minimum(places, len(self.kinds) - 1)], files)
        # A file has its items only once it is in some pair.
        anyone = np.zeros(len(common), np.int64)
        candidates.pairs_of(anyone, self.kinds[anyone], holdings.files[common])
        pairs = candidates.pairs_of(whose[own], self.kinds[whose[own]], holdings.files[own])
        candidates.hold(candidates.tags[holdings.files[common]] * kinds + whose[common], holdings.slices[common], pairs)
        self._recorder = HistoryRecorder(self._tuner, len(self.kinds))

    def note(self, times: Array, places: Array, files: Array, first_serial: int) -> None:
        """Note requests in the order of their serials. They are only numbered: none is looked at before it has come."""
        self._tuner.note(times, places, self.kinds[places], files, first_serial)

    def retune(self) -> None:
        self._tuner.catch_up()
        self._recorder.note_room()

    def for_coded(self, plan: Plan) -> Versioning:
        lengths = self.grid.locate(plan.xors.terms, self.grid.sizes)[1]
        self._facts[0]["saved_by_xors"] += lengths.sum() - self.grid.row_lengths(plan.xors).sum()
        return Versioning(int(self._facts[0]["version"]))

    def deliver(self, caches: CacheIds, demands: Array) -> list[Plan]:
        candidates, groups = self._candidates, Groups(demands, self._candidates.tags)
        regions = np.array([candidates.regions[place] for place in caches.places.tolist()])
        askers = Askers(caches.places, self.kinds[caches.places], regions)
        firsts = first_slices(self._seed, self.grid.pieces)
        holds = pieces_held(
            candidates.table, REAL, firsts, askers, candidates.tags[groups.files], self.grid.filled[groups.files]
        )
        subfiles = Subfiles(self.grid, groups, holds)
        return [min(adaptive(subfiles), Plan(Rows.none(), self._mixes(subfiles), "random"), key=self.grid.payload)]

    def cache_history(self) -> CacheHistory:
        self._tuner.catch_up()
        return self._recorder.finished(int(self._facts[0]["fullest"]), int(self._facts[0]["saved_by_xors"]))

    def _mixes(self, subfiles: Subfiles) -> Mixes:
        """Plan enough dense combinations of each file for all who want it."""
        files = subfiles.groups.files
        dense = [dense_for(subfiles.holdings, group) for group in np.argsort(files).tolist()]
        _, sizes, known = zip(*dense, strict=True)
        return Mixes(Rows.plain(self.grid.terms_of(np.sort(files))), np.concatenate(sizes), np.concatenate(known))
