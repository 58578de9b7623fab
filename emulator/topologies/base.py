"""What every network offers a run, and the constructions that several share."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np
from blake3 import blake3

from emulator.coding.rows import Plan
from emulator.kernels.arrays import Array, occurrence
from emulator.links.simulated.wiring import Wiring
from emulator.scheduling.routing import Router
from emulator.schemes.base import BuiltScheme, CornerConstruction, UncodedPlacement, set_name
from emulator.schemes.centralized import Centralized
from emulator.schemes.pda import STAR, Pda
from emulator.schemes.uncoded import plain_plan, round_a_circle


class TableConstruction(UncodedPlacement):
    """A `TableConstruction` caches the same pieces of every file: `holds[piece, cache]` says which.

    The caches are at the places from `first` on. `array` is what the rule made its delivery from, as `pda:` reads it.
    """

    def __init__(
        self, files: int, users: int, holds: Array, deliver: Callable[[Array], Plan], first: int, array: Pda | None
    ) -> None:
        super().__init__(files, users)
        self.pieces, self.array, self._holds, self._deliver, self._first = len(holds), array, holds, deliver, first

    def pieces_of(self, user: int) -> Array:
        if user < self._first:
            return np.zeros(0, np.int64)
        return np.flatnonzero(self._holds[:, user - self._first])

    def deliver(self, demands: Array) -> Plan:
        return self._deliver(demands)

    def identity(self) -> str:
        return f"Ruled {self.users} {self._first} {blake3(np.packbits(self._holds).tobytes()).hexdigest()}"

    def piece_name(self, piece: int) -> str:
        """Name a piece by the caches that hold it, with a number where they hold several alike."""
        holders = set_name(np.flatnonzero(self._holds[piece]))
        return holders if self._turns is None else f"{holders}.{self._turns[piece] + 1}"

    @cached_property
    def _turns(self) -> Array | None:
        """This has each piece's position among those with the same holders, or None if no two have the same."""
        turns = occurrence(np.unique(self._holds, axis=0, return_inverse=True)[1].ravel())
        return turns if turns.any() else None


class Topology:
    """A `Topology` runs a network. `size` is the number in the network's name, and `caches` counts those of size M.

    A corner of its formulas names one of its methods, which takes the number of files and gives a construction.
    """

    def __init__(self, users: int, size: int, caches: int) -> None:
        self.users, self.size, self.caches = users, size, caches

    @property
    def wiring(self) -> Wiring:
        return Wiring(self.users)

    def router(self, scheme: BuiltScheme) -> Router | None:
        """Return the network's router, or None where every round goes out as it is planned."""
        return None

    def held_share(self, array: Pda) -> Fraction:
        """Return the share of an array's rows in the fullest cache, or raise ValueError if it cannot run here."""
        return Fraction(array.stars, array.pieces)

    def on_library(
        self, constructions: Sequence[CornerConstruction], shares: Sequence[Fraction], sizes: Array
    ) -> BuiltScheme:
        return Centralized(constructions, shares, sizes)

    def spread(self, files: int, copies: int) -> CornerConstruction:
        holds = round_a_circle(self.caches, copies)
        return TableConstruction(files, self.users, holds, lambda demands: plain_plan(holds, demands), 0, None)


def array_with(rows: int, users: int, row: Array, user: Array, symbol: Array) -> Array:
    """Make an array with these cells, and stars in all others."""
    cells = np.full((rows, users), STAR)
    cells[row, user] = symbol
    return cells
