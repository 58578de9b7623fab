"""Users who have no cache, and read several for free. From their side, a scheme is then an ordinary array."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from emulator.kernels.arrays import Array
from emulator.links.simulated.wiring import Wiring
from emulator.schemes.base import BuiltScheme, CornerConstruction
from emulator.schemes.centralized import Centralized
from emulator.schemes.pda import STAR, Pda
from emulator.schemes.uncoded import plain_plan, round_a_circle
from emulator.topologies.base import TableConstruction, Topology


class MultiAccess(Topology, ABC):
    """All caches have equally many readers."""

    @cached_property
    @abstractmethod
    def reads(self) -> Array:
        """Row u has the caches that user u reads."""

    @property
    def wiring(self) -> Wiring:
        return Wiring(self.users, self.caches, reads=self.reads)

    def on_library(
        self, constructions: Sequence[CornerConstruction], shares: Sequence[Fraction], sizes: Array
    ) -> BuiltScheme:
        return Centralized(constructions, shares, sizes, self.caches, self.reads)

    def spread(self, files: int, copies: int) -> TableConstruction:
        holds = round_a_circle(self.caches, copies)
        return TableConstruction(
            files, self.users, holds, lambda demands: plain_plan(self._read(holds), demands), self.users, None
        )

    def held_share(self, array: Pda) -> Fraction:
        if array.users != self.users:
            return super().held_share(array)
        holds = self._holders(array)
        if len(unread := np.argwhere((array.cells == STAR) & ~self._read(holds))):
            row, column = unread[0] + 1
            raise ValueError(
                f"no cache can hold the star at (row {row}, column {column}), since each that user {column} reads "
                "has a reader with no star in that row"
            )
        return Fraction(int(holds.sum(axis=0).max()), array.pieces)

    def as_given(self, files: int, array: Pda) -> TableConstruction:
        return self._in_caches(array, self._holders(array))

    def _in_caches(self, array: Pda, holds: Array) -> TableConstruction:
        return TableConstruction(array.files, self.users, holds, array.deliver, self.users, array)

    def _read(self, holds: Array) -> Array:
        """Return a table whose `[piece, user]` says whether the user reads a cache that holds the piece."""
        read = np.zeros((len(holds), self.users), np.bool_)
        for caches in self.reads.T:
            read |= holds[:, caches]
        return read

    def _holders(self, array: Pda) -> Array:
        """A cache may hold a row if all its readers have a star there. It does, unless others give them that row."""
        readers = (np.argsort(self.reads.ravel(), kind="stable") // self.size).reshape(self.caches, -1)
        stars, rows = array.cells == STAR, np.arange(array.pieces)
        holds = np.stack([stars[:, own].all(axis=1) for own in readers], axis=1)
        copies = np.sum([holds[:, caches] for caches in self.reads.T], axis=0)
        # Start at a cache that cannot hold the row, so that a run of holders on a ring is thinned from its start.
        firsts = np.where(holds.all(axis=1), rows, holds.argmin(axis=1))
        for step in range(self.caches):
            caches = (firsts + step) % self.caches
            spare = holds[rows, caches] & (copies[rows[:, None], readers[caches]] > 1).all(axis=1)
            holds[rows[spare], caches[spare]] = False
            copies[rows[spare, None], readers[caches[spare]]] -= 1
        return holds
