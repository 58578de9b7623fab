"""K caches in a ring, of which user k reads k to k+L-1."""

from functools import cached_property

import numpy as np

from emulator.kernels.arrays import Array, occurrence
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

    def cyclic(self, files: int, order: int, cuts: int) -> TableConstruction:
        """Piece p is in every L-th cache from p - 1 back, t of them. So users p to p + w - 1 lack it, with w = K - tL.

        The cell of user p + d takes up the places from p to p + d on the ring. With a cell of diagonal w - 1 - d just
        after it, it makes a block of w + 1 places, and blocks that do not overlap can share a packet. The middle
        diagonal's cells are blocks by themselves. Each piece is cut into `cuts`, so that the blocks come out even.
        """
        users, lacking = self.users, self.users - order * self.size
        cut, piece = np.divmod(np.arange(users * cuts), users)
        holds = np.zeros((len(piece), users), np.bool_)
        holds[np.arange(len(piece))[:, None], (piece[:, None] - 1 - np.arange(order) * self.size) % users] = True
        cells, symbols = np.full(holds.shape, STAR), 0
        for diagonal in range((lacking + 1) // 2):
            partner = lacking - 1 - diagonal
            runs = users // (diagonal + 1 if partner == diagonal else lacking + 1)
            # The blocks go round the ring in runs of equal length, and a packet takes one from each run.
            symbol = symbols + occurrence(np.arange(len(piece)) * runs // len(piece))[piece * cuts + cut]
            cells[cut * users + piece, (piece + diagonal) % users] = symbol
            if partner != diagonal:
                cells[cut * users + (piece + diagonal + 1) % users, (piece + lacking) % users] = symbol
            symbols = symbol.max() + 1
        return self._in_caches(TiledArray(files, cells, np.zeros(users, np.int64)), holds)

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
