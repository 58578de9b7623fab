"""What a scheme offers the server, and what a centralized construction offers its scheme."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from emulator.coding.rows import Array, Plan, Rows

if TYPE_CHECKING:
    from emulator.coding.grid import Grid

ABSENT = -1


class Caching(ABC):
    """A scheme fitted to a library. Each file is split into layers, one for each of `grids`.

    A ticket says what a cache holds: it is the user's place among `slots` if the scheme is centralized,
    and the seed of its random choice if `slots` is None.
    """

    grids: "list[Grid]"
    slots: int | None
    placement_id: str

    @abstractmethod
    def place(self, ticket: int) -> list[Rows]:
        """The cache entries in each layer."""

    @abstractmethod
    def deliver(self, tickets: Array, demands: Array) -> list[Plan]:
        """The packets in each layer for these requests. Centralized tickets must differ."""

    @abstractmethod
    def namer(self, layer: int, tickets: Array) -> Callable[[Array], list[str]]:
        """A function that gives each term's index in the paper's notation: what follows the file in W[...]."""


class Construction(ABC):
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
