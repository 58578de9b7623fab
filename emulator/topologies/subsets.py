"""Λ caches, and a user for each r of them, in the dictionary's order."""

from functools import cached_property
from itertools import combinations

import numpy as np

from emulator.kernels.arrays import Array
from emulator.schemes.arrays import TiledArray
from emulator.schemes.subsets import Subsets
from emulator.topologies.access import MultiAccess
from emulator.topologies.base import TableConstruction, array_with


class EverySubsetTopology(MultiAccess):
    @cached_property
    def reads(self) -> Array:
        return np.array(list(combinations(range(self.caches), self.size)))

    def by_sets(self, files: int, order: int) -> TableConstruction:
        """The caches are `man`'s. In each set of t + r, each user within it gets the piece that the rest holds."""
        pieces, packets = Subsets(self.caches, order), Subsets(self.caches, order + self.size)
        holds = pieces.has()
        row, user = np.nonzero(~self._read(holds))
        symbol = packets.rank(np.sort(np.hstack([pieces.members[row], self.reads[user]]), axis=1))
        cells = array_with(pieces.count, self.users, row, user, symbol)
        return self._in_caches(TiledArray(files, cells, np.zeros(pieces.count, np.int64)), holds)
