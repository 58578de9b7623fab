"""What a scheme offers the server, and what a centralized construction offers its scheme."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from emulator.cache_id import CacheId, CacheIds
from emulator.coding.rows import Array, Plan, Rows
from emulator.coding.update import Start
from emulator.schemes.course import Course

if TYPE_CHECKING:
    from emulator.coding.grid import Grid

ABSENT = -1
# A round by deadline helps this many waiting requests. Beyond that a packet has no room, and the search gets slower.
MOST_HELPED = 128
# Under `deadline` a request meets those before and after it, so it has as much company as in a batch this much longer.
_DEADLINE_STRETCH = 1.7


def company_window(max_wait: float, by_deadline: bool) -> float:
    return max_wait * (_DEADLINE_STRETCH if by_deadline else 1)


class BuiltScheme(ABC):
    """A scheme fitted to a library. Each file is split into layers, one for each of `grids`.

    Where the server lays the caches out, `laid_out` has the cache at each place.
    """

    grids: "list[Grid]"
    placement_id: str
    laid_out: CacheIds | None = None
    # Whether a round can give a cache only one file, as a centralized round does.
    one_file_each = False
    # Whether packets combine files. Where they do not, each file can wait by itself.
    codes = True
    # Whether it delivers as `adaptive` does, from random caches.
    is_adaptive = False
    # Files from this one on are in no cache, and go out plain. None if there are no such.
    first_new_file: int | None = None
    # Each place's kind of cache, unless all are of one.
    kinds: Array | None = None
    # By kind and file: whether a request can be answered at once, from the cache alone. None if none can.
    covered: Array | None = None
    # Whether its caches follow the demand. Then each has a `start`, and the run has a `course`.
    follows = False
    # How many of the last places are caches that are no user's. They are mirrors', unless users read them.
    nodes = 0
    # [user, i]: the nodes that it reads, from 0. None if each user has its own cache.
    reads: Array | None = None

    @property
    def node_places(self) -> range:
        end = 0 if self.laid_out is None else len(self.laid_out)
        return range(end - self.nodes, end)

    def is_mirror(self, cache: CacheId) -> bool:
        return self.reads is None and cache.place in self.node_places

    def read_by(self, cache: CacheId) -> list[int]:
        """The nodes, from 0, that this cache's user reads besides."""
        return [] if self.reads is None or cache.place in self.node_places else list(self.reads[cache.place].tolist())

    def entries_for(self, cache: CacheId, files: Array) -> list[Rows]:
        """At least those of its `contents` that bear on these files."""
        return self.contents(cache)

    def start(self, cache: CacheId) -> Start | None:
        return None

    def course(self) -> Course | None:
        return None

    def sizes(self, caches: CacheIds) -> tuple[Array, int] | None:
        """The bytes in each of these caches, and what it takes to fill all by broadcast.

        None if there is no quicker way to them than through each one's `contents`.
        """
        return None

    @abstractmethod
    def contents(self, cache: CacheId) -> list[Rows]:
        """The cache entries in each layer."""

    @abstractmethod
    def deliver(self, caches: CacheIds, demands: Array) -> list[Plan]:
        """The packets in each layer for these requests. With `one_file_each`, the caches must differ."""

    @abstractmethod
    def namer(self, layer: int, caches: CacheIds) -> Callable[[Array], list[str]]:
        """A function that gives each term's index in the paper's notation: what follows the file in W[...]."""


class CornerConstruction(ABC):
    """One corner point of a centralized scheme."""

    pieces: int
    # Otherwise an absent user is given a demand that someone else has, which costs no more than the formula.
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
        """Equal for constructions whose caches are interchangeable."""
        return f"{type(self).__name__} {self.users} {self.order}"

    def of_every_file(self, pieces: Array) -> Rows:
        return Rows.plain(np.arange(self.files)[:, None] * self.pieces + pieces)


def set_name(members: Array) -> str:
    return "{" + ",".join(str(member + 1) for member in members) + "}" if len(members) else "∅"
