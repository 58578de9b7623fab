"""K caches in a ring, of which user k reads k to k+L-1."""

from functools import cached_property

import numpy as np

from emulator.kernels.arrays import Array
from emulator.schemes.arrays import TiledArray, with_cells
from emulator.schemes.pda import STAR, Pda
from emulator.schemes.subsets import Subsets
from emulator.topologies.access import MultiAccess
from emulator.topologies.base import TableConstruction, array_with


class RingTopology(MultiAccess):
    @cached_property
    def reads(self) -> Array:
        return np.asarray((np.arange(self.users)[:, None] + np.arange(self.size)) % self.users)

    def cheng(self, files: int, order: int) -> TableConstruction:
        """Build `man` for K - t(L-1) users, with each star widened to L users, in all K rotations."""
        users, gap = self.users, self.size - 1
        pieces, packets = (Subsets(users - order * gap, size) for size in (order, order + 1))
        turn = np.arange(users)[:, None, None]
        holds = np.zeros((users * pieces.count, users), np.bool_)
        holders = (pieces.members + np.arange(1, order + 1) * gap + turn) % users
        holds[np.arange(len(holds))[:, None], holders.reshape(len(holds), order)] = True
        row = turn * pieces.count + pieces.rank_without_each(packets.members)
        user = (packets.members + np.arange(order + 1) * gap + turn) % users
        symbol = turn * packets.count + np.arange(packets.count)[:, None]
        tiles = np.tile(np.arange(pieces.count), users)
        return self._in_caches(TiledArray(files, array_with(len(holds), users, row, user, symbol), tiles), holds)

    def in_parts(self, files: int, array: Pda) -> TableConstruction:
        """Cache c holds of part c mod L what column c // L has stars for. So a user reads one cache of each part."""
        parts, everyone = self.size, np.arange(self.users)
        part = np.arange(parts)[:, None]
        step = (part - everyone) % parts
        own = array.cells[:, (everyone + step) % self.users // parts].transpose(1, 0, 2)
        numbered = own + ((part * parts + step) * (int(array.cells.max()) + 1))[:, None]
        cells = np.where(own == STAR, STAR, numbered).reshape(-1, self.users)
        holds = (array.cells[:, everyone // parts] == STAR) & (everyone % parts == part)[:, None]
        return self._in_caches(with_cells(array, cells), holds.reshape(-1, self.users))
