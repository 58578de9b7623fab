"""What it would take to fill all caches by broadcast, so that a piece that many of them hold goes out only once."""

from collections.abc import Sequence

import numpy as np

from emulator.cache_id import CacheId
from emulator.coding.grid import Grid
from emulator.coding.rows import Plan, Rows

_TERMS_AT_ONCE = 1 << 18


class PlacementTally:
    """A `PlacementTally` counts each uncoded piece once, and each XOR once for every cache that holds it."""

    def __init__(self, grids: Sequence[Grid]) -> None:
        self._grids = grids
        self._pieces = [np.zeros(len(grid.sizes) * grid.pieces, np.bool_) for grid in grids]
        self._xor_bytes: dict[tuple[CacheId, int], int] = {}

    def add(self, cache: CacheId, layers: Sequence[Rows]) -> None:
        for layer, rows in enumerate(layers):
            if len(rows.terms) == len(rows):
                self._pieces[layer][rows.terms] = True
            else:
                self._pieces[layer][rows.plain_terms] = True
                self._xor_bytes[cache, layer] = int(self._grids[layer].row_lengths(rows)[rows.counts != 1].sum())

    def total(self) -> int:
        return sum(self._xor_bytes.values()) + sum(
            grid.payload(Plan(Rows.plain(first + np.flatnonzero(pieces[first : first + _TERMS_AT_ONCE]))))
            for grid, pieces in zip(self._grids, self._pieces, strict=True)
            for first in range(0, len(pieces), _TERMS_AT_ONCE)
        )
