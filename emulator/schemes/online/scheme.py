"""`online` as the server sees it: what each cache holds now, and the updates that keep the caches in step."""

from collections.abc import Callable

import numpy as np

from emulator.cache_id import CacheId, CacheIds
from emulator.coding.grid import Grid
from emulator.coding.rows import Array, Mixes, Plan, Rows
from emulator.coding.slices import SALTS, WHOLE, deals, shares_of
from emulator.coding.update import Orders, Start, Update, Versioning, at_place, of_kind
from emulator.schemes.base import BuiltScheme
from emulator.schemes.course import Course
from emulator.schemes.decentralized.adaptive import adaptive
from emulator.schemes.decentralized.bitsets import bits
from emulator.schemes.decentralized.placement import generations
from emulator.schemes.decentralized.subfiles import Subfiles
from emulator.schemes.groups import Groups
from emulator.schemes.online.holdings import Askers, first_slices, held_anywhere, pieces_held
from emulator.schemes.online.keeping import CourseKeeper
from emulator.schemes.online.playing import admit
from emulator.schemes.online.shelves import REAL
from emulator.schemes.online.tuner import Tuner


class Online(BuiltScheme):
    """Caches gain pieces only from files that go plain, and a round with a gain carries an update.

    The server's view changes at once. What it drops at other times is told with the next update, which is soon enough,
    since only a gain needs the room.
    """

    laid_out: CacheIds

    def __init__(self, tuner: Tuner, grid: Grid, kinds: Array, laid_out: CacheIds, seed: int, name: str) -> None:
        """`kinds` has each place's."""
        self.grid, self.grids, self.laid_out, self.placement_id = grid, [grid], laid_out, name
        self._tuner, self._players, self._kinds, self._seed = tuner, tuner.players, kinds, seed
        self._course = CourseKeeper(tuner, len(kinds))
        self.version = 0
        # By audience and file: the version with which it came to be held whole, if that was during the run.
        self._whole_since: dict[tuple[int, int], int] = {}
        # By place: the version that its cache was placed with.
        self._placed_at: dict[int, int] = {}
        self._lost: set[int] = set()

    def contents(self, cache: CacheId) -> list[Rows]:
        _, files, slices, salts = self.start(cache).update.orders
        order = np.lexsort((-slices, files))
        largest = order[np.diff(files[order], prepend=-1) > 0]
        held = shares_of(deals(self._seed, self.grid.pieces), cache.place, salts[largest], slices[largest])
        rows, pieces = np.divmod(np.flatnonzero(held), self.grid.pieces)
        return [Rows.plain(files[largest][rows] * self.grid.pieces + pieces)]

    def start(self, cache: CacheId) -> Start:
        """A cache that comes late starts as if it had heard all that was sent before."""
        kind, common = self._kinds.item(cache.place), self._players.table.common
        self._placed_at[cache.place] = self.version
        self._course.join(self._players.shelf_of(cache.place, kind), kind)
        items = np.flatnonzero(common.nodes["slices"][kind :: len(common.budgets), REAL]) * len(common.budgets) + kind
        update = Update(self.version, self._orders(items, self._players.own_items(cache.place)))
        return Start(cache.place, kind, common.budgets.item(kind), self._seed, update)

    def note(self, at: float, cache: CacheId, file: int) -> None:
        self._tuner.note(at, self._pair(cache.place, file))

    def lose(self, cache: CacheId) -> None:
        """It has missed an update, or is gone. From now on it is taken to hold nothing."""
        self._lost.add(cache.place)

    def covers(self, cache: CacheId, file: int) -> bool:
        pair = self._pair(cache.place, file)
        common, own = self._players.table[:2]
        item = self._players.tags.item(file) * len(common.budgets) + self._kinds.item(cache.place)
        is_whole = WHOLE in (common.nodes[item, REAL]["slices"], own.nodes[pair, REAL]["slices"])
        return bool((is_whole or not self.grid.sizes[file]) and cache.place not in self._lost)

    def may_code(self, cache: CacheId, file: int) -> bool:
        """Whether a miss has more to hope for than its file in plain. That can only get less while it waits."""
        return cache.place not in self._lost and bool(self._are_codable(np.array([file]))[0])

    def to_send_plain(self, caches: CacheIds, files: Array, are_codable: Array) -> tuple[Array, Versioning]:
        """Of all the requests for some files that are due: which go plain, and what the caches make of that."""
        if self._tuner.catch_up():
            self._course.note_room()
        pairs = np.array([self._pair(*each) for each in zip(caches.places.tolist(), files.tolist(), strict=True)])
        is_plain = ~(are_codable & self._are_codable(files))
        undecided = np.flatnonzero(~np.isin(files, files[is_plain]))
        is_plain[undecided] = gains = admit(self._players.table, REAL, pairs[undecided], False)
        is_plain = np.isin(files, files[is_plain])
        gained = admit(self._players.table, REAL, pairs[is_plain], True)
        if not (gains.any() or gained.any()):
            return is_plain, Versioning(0)
        self.version += 1
        self._course.note_fullest()
        orders = self._orders(*self._players.take_changes())
        for audience, file, slices in zip(*(column.tolist() for column in orders[:3]), strict=True):
            self._whole_since.pop((audience, file), None)
            if slices == WHOLE:
                self._whole_since[audience, file] = self.version
        return is_plain, Versioning(0, Update(self.version, orders))

    def plain(self, files: Array) -> Plan:
        return Plan(Rows.plain(self.grid.terms_of(np.unique(files))), method="plain")

    def covered_since(self, cache: CacheId, file: int) -> int:
        """For a hit: the version that its cache needs, or 0 if it was placed with the file."""
        audiences = of_kind(self._kinds.item(cache.place)), at_place(cache.place)
        version = max(self._whole_since.get((audience, file), 0) for audience in audiences)
        return version if version > self._placed_at[cache.place] else 0

    def for_coded(self, plan: Plan) -> Versioning:
        self._course.note_packets(self.grid, plan.xors)
        return Versioning(self.version)

    def groups(self, demands: Array) -> Groups:
        return Groups(demands, self._players.tags)

    def holds(self, caches: CacheIds, files: Array) -> Array:
        """Bit p of `holds[u, i]` says that cache u holds piece p of `files[i]`."""
        shelves = np.array([self._players.shelves[place] for place in caches.places.tolist()])
        askers, firsts = (
            Askers(caches.places, self._kinds[caches.places], shelves),
            first_slices(self._seed, self.grid.pieces),
        )
        return pieces_held(
            self._players.table, REAL, firsts, askers, self._players.tags[files], self.grid.filled[files]
        )

    def dense_packets(self, caches: CacheIds, demands: Array) -> int:
        _, sizes, known = self._generations(caches, demands)
        return int(sizes.sum() - known.sum())

    def mixes(self, caches: CacheIds, demands: Array) -> Mixes:
        """Enough dense combinations of each file for all who want it."""
        files, sizes, known = self._generations(caches, demands)
        return Mixes(Rows.plain(self.grid.terms_of(files)), sizes, known)

    def deliver(self, caches: CacheIds, demands: Array) -> list[Plan]:
        groups = self.groups(demands)
        coded = adaptive(Subfiles(self.grid, groups, self.holds(caches, groups.files)))
        return [min(coded, Plan(Rows.none(), self.mixes(caches, demands), "random"), key=self.grid.payload)]

    def namer(self, layer: int, caches: CacheIds) -> Callable[[Array], list[str]]:
        return lambda terms: [str(piece + 1) for piece in (terms % self.grid.pieces).tolist()]

    def course(self) -> Course:
        self._tuner.catch_up()
        return self._course.finished()

    def _pair(self, place: int, file: int) -> int:
        return self._players.pair_of(place, self._kinds.item(place), file)

    def _are_codable(self, files: Array) -> Array:
        return held_anywhere(self._players.table, REAL, self._players.tags[files], self._tuner.codes_whole_files)

    def _generations(self, caches: CacheIds, demands: Array) -> tuple[Array, Array, Array]:
        """The files in rising order; and for each of their generations, its pieces and the fewest that an asker has."""
        files, sizes, known = sorted(set(demands.tolist())), [], []
        for file in files:
            held = bits(self.holds(caches.take(np.flatnonzero(demands == file)), np.array([file]))[:, 0])
            starts, ends = generations(self.grid.filled[file : file + 1])
            sizes.append(ends - starts)
            known.append(np.add.reduceat(held, starts, axis=1, dtype=np.int64).min(axis=0))
        return np.array(files), np.concatenate(sizes), np.concatenate(known)

    def _orders(self, items: Array, pairs: Array) -> Orders:
        """For these items of the common shelves, and these pairs of the caches' own."""
        players, table = self._players, self._players.table
        tags, kinds = np.divmod(items, len(table.common.budgets))
        places = np.array([players.places[shelf] for shelf in table.own.items["shelf"][pairs].tolist()], np.int64)
        tags = np.append(tags, table.pairs["tag"][pairs])
        slices = np.append(table.common.nodes["slices"][items, REAL], table.own.nodes["slices"][pairs, REAL])
        salts = np.where(slices % WHOLE, tags % SALTS, 0)
        return Orders(np.append(of_kind(kinds), at_place(places)), players.files[tags], slices.astype(np.int64), salts)
