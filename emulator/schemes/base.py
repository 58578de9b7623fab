"""What a scheme offers the server, and what a centralized construction offers its scheme."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from emulator.cache_id import CacheId, CacheIds
from emulator.coding.grid import Grid
from emulator.coding.rows import Plan, Rows
from emulator.coding.update import CacheStart
from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import to_words
from emulator.schemes.cache_history import CacheHistory

ABSENT = -1
# A round by deadline helps this many waiting requests. Beyond that a packet has no room, and the search gets slower.
MOST_HELPED = 128
# Under `deadline` a request meets those before and after it, so it has as much company as in a batch this much longer.
_DEADLINE_STRETCH = 1.7


def company_window(max_wait: float, by_deadline: bool) -> float:
    return max_wait * (_DEADLINE_STRETCH if by_deadline else 1)


class BuiltScheme(ABC):
    """A `BuiltScheme` is a scheme fitted to a library. Each file is split into layers, one for each of `grids`.

    Where the server lays the caches out, `laid_out` has the cache at each place.
    """

    grids: list[Grid]
    placement_id: str
    laid_out: CacheIds | None = None
    # A centralized round can give a cache only one file.
    one_file_each = False
    # Where packets do not combine files, each file can wait by itself.
    codes = True
    # This says that the scheme delivers as `adaptive` does, from random caches.
    is_adaptive = False
    # Files from this one on are in no cache, and go out uncoded. It is None if there are no such files.
    first_new_file: int | None = None
    # This has each place's kind of cache, unless all are of one kind.
    kinds: Array | None = None
    # `covered[kind, file]` says that a request can be answered from the cache alone. It is None if none can.
    covered: Array | None = None
    # Where caches are drawn at random, a file's salt and a cache's seed pick the pieces.
    salts: Array | None = None
    # Caches that follow the demand each have a `start`, and their run has a `cache_history`.
    follows = False
    # So many of the last places are caches that no user owns. They are mirrors', unless users read them.
    nodes = 0
    # Row u has the nodes that user u reads, from 0. It is None if each user has its own cache.
    reads: Array | None = None

    @property
    def node_places(self) -> range:
        end = 0 if self.laid_out is None else len(self.laid_out)
        return range(end - self.nodes, end)

    def is_mirror(self, cache: CacheId) -> bool:
        return self.reads is None and cache.place in self.node_places

    def read_by(self, cache: CacheId) -> list[int]:
        """Return the nodes, from 0, whose caches this cache's user also reads."""
        return [] if self.reads is None or cache.place in self.node_places else list(self.reads[cache.place].tolist())

    def entries_for(self, cache: CacheId, files: Array) -> list[Rows]:
        """Return at least those of the cache's entries that bear on these files."""
        return self.contents(cache)

    def pieces_held(self, caches: CacheIds, files: Array) -> list[Array]:
        """Return, for each layer, the set of pieces that each of the caches holds uncoded of the file beside it."""
        held = [np.zeros((len(files), -(-grid.pieces // 64)), np.uint64) for grid in self.grids]
        by_place = np.argsort(caches.places, kind="stable")
        for rows in np.split(by_place, np.flatnonzero(np.diff(caches.places[by_place])) + 1):
            wanted, which = np.unique(files[rows], return_inverse=True)
            for sets, grid, entries in zip(held, self.grids, self.entries_for(caches[rows[0]], wanted), strict=True):
                of_files, pieces = np.divmod(entries.plain_terms, grid.pieces)
                position = np.minimum(wanted.searchsorted(of_files), len(wanted) - 1)
                is_wanted, flags = wanted[position] == of_files, np.zeros((len(wanted), grid.pieces), np.bool_)
                flags[position[is_wanted], pieces[is_wanted]] = True
                sets[rows] = to_words(flags)[which]
        return held

    def start(self, cache: CacheId) -> CacheStart | None:
        return None

    def cache_history(self) -> CacheHistory | None:
        return None

    def sizes(self, caches: CacheIds) -> tuple[Array, int] | None:
        """Return the bytes in each of these caches, and what it takes to fill all by broadcast.

        A scheme returns None if it has no quicker way to those than through each cache's `contents`.
        """
        return None

    @abstractmethod
    def contents(self, cache: CacheId) -> list[Rows]:
        """Return the cache's entries in each layer."""

    @abstractmethod
    def deliver(self, caches: CacheIds, demands: Array) -> list[Plan]:
        """Plan each layer's packets for these requests. With `one_file_each`, the caches must differ."""

    def namer(self, layer: int, caches: CacheIds) -> Callable[[Array], list[str]]:
        """Return a function that names terms in the paper's notation, by what follows the file in W[...]."""
        return lambda terms: [str(piece + 1) for piece in (terms % self.grids[layer].pieces).tolist()]


class CornerConstruction(ABC):
    """A `CornerConstruction` places and delivers at one corner point of a centralized scheme."""

    pieces: int
    # Unless this is set, an absent user is given someone else's demand, which costs no more than the formula.
    serves_absent = False

    def __init__(self, files: int, users: int, order: int = 0) -> None:
        self.files, self.users, self.order = files, users, order

    @abstractmethod
    def cache(self, user: int) -> Rows: ...

    @abstractmethod
    def deliver(self, demands: Array) -> Plan: ...

    def piece_name(self, piece: int) -> str:
        return str(piece + 1)

    def identity(self) -> str:
        """Return a text that is equal for constructions whose caches are interchangeable."""
        return f"{type(self).__name__} {self.users} {self.order}"


class UncodedPlacement(CornerConstruction):
    """Each cache holds the same pieces of every file, as they are."""

    @abstractmethod
    def pieces_of(self, user: int) -> Array: ...

    def cache(self, user: int) -> Rows:
        return Rows.plain(np.arange(self.files)[:, None] * self.pieces + self.pieces_of(user))


def set_name(members: Array) -> str:
    return "{" + ",".join(str(member + 1) for member in members) + "}" if len(members) else "∅"
