"""A built-in array, fitted to any number of users by copies or by stretching."""

from functools import cached_property
from math import gcd

import numpy as np

from emulator.coding.erasure import FIELD_SIZE
from emulator.coding.rows import Mixes, Plan, Rows
from emulator.kernels.arrays import Array, occurrence, offsets
from emulator.schemes.array_families import FAMILIES
from emulator.schemes.base import ABSENT
from emulator.schemes.groups import Groups
from emulator.schemes.pda import STAR, Pda


class TiledArray(Pda):
    """Where many want one file, dense combinations of each file go instead of the XORs, as in `man`.

    Rows with one number in `tiles` make a tile, in which all columns have equally many stars. If there are more rows,
    they come in layers, each of which is tiled so.
    """

    def __init__(self, files: int, cells: Array, tiles: Array) -> None:
        super().__init__(files, cells)
        self.tiles = tiles

    def deliver(self, demands: Array) -> Plan:
        xors = super().deliver(demands)
        mixes = self.mixes_within(demands, xors.packets)
        return Plan(Rows.none(), mixes, "random") if mixes else xors

    def mixes_within(self, demands: Array, packets: int) -> Mixes | None:
        """Return dense combinations for the demands, if they take fewer than so many packets."""
        present = np.flatnonzero(demands != ABSENT)
        groups = Groups(demands[present])
        if len(groups) * (self.pieces - self.stars) >= packets:
            return None
        order, sizes, stars = self._generations
        known = np.minimum.reduceat(stars[present[groups.members]], groups.starts[:-1])
        inputs = Rows.plain(groups.files[:, None] * self.pieces + order)
        mixes = Mixes(inputs, np.tile(sizes, len(groups)), known.ravel())
        return mixes if mixes.packets < packets else None

    @cached_property
    def _generations(self) -> tuple[Array, Array, Array]:
        """This has the rows in order, the size of each generation, and each user's stars in each.

        Whole tiles make up a generation. A tile that is too large for one is shuffled into parts, which are then
        only nearly even.
        """
        rows = len(self.tiles)
        tile = np.unique(self.tiles, return_inverse=True)[1]
        largest = int(np.bincount(tile).max())
        if largest > FIELD_SIZE:
            generation = np.argsort(np.random.PCG64(0).random_raw(rows)) % -(-rows // FIELD_SIZE)
        else:
            generation = tile // (FIELD_SIZE // largest)
        in_layers = (np.arange(self.pieces // rows)[:, None] * (generation.max() + 1) + generation).ravel()
        order, sizes = np.argsort(in_layers, kind="stable"), np.bincount(in_layers)
        return order, sizes, np.add.reduceat(self.cells[order] == STAR, offsets(sizes)[:-1], dtype=np.int64).T


class BuiltArray(TiledArray):
    def __init__(self, files: int, users: int, recipe: tuple[str, tuple[int, ...], int, bool]) -> None:
        family, parameters, columns, stretched = recipe
        base, tiles = FAMILIES[family](*parameters, min(columns, users))
        column, copy = _stretching(columns, users) if stretched else np.divmod(np.arange(users)[None], columns)[::-1]
        cells = base[:, column].transpose(1, 0, 2)
        numbered = np.where(cells == STAR, STAR, cells + copy[:, None] * (int(base.max()) + 1))
        super().__init__(files, numbered.reshape(-1, users), tiles)


def with_cells(array: Pda, cells: Array) -> Pda:
    """Make an array whose rows are layers of this one's, with its columns in any order and number."""
    return TiledArray(array.files, cells, array.tiles) if isinstance(array, TiledArray) else Pda(array.files, cells)


def _stretching(columns: int, users: int) -> tuple[Array, Array]:
    """Return, for each layer of rows and each user, its column and the set of symbols that it uses.

    The users beyond whole copies take turns at the first copy's columns. Those whom they push out keep their stars,
    and the j-th time that each is pushed out, they make up a further copy across the layers.
    """
    copies, extra = divmod(users, columns)
    layers = columns // gcd(columns, extra)
    layer = np.arange(layers)[:, None]
    copy, column = (np.tile(part, (layers, 1)) for part in np.divmod(np.arange(users), columns))
    copy += layer * copies
    taken = (layer * extra + np.arange(extra)) % columns
    column[:, users - extra :], copy[:, users - extra :] = taken, layer * copies
    copy[layer, taken] = layers * copies + occurrence(taken.ravel()).reshape(taken.shape)
    return column, copy
