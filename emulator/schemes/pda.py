"""A placement delivery array: a row for each piece and a column for each user."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import chain, islice

import numpy as np
from blake3 import blake3

from emulator.coding.rows import Plan, Rows
from emulator.errors import some_of
from emulator.kernels.arrays import Array, offsets
from emulator.schemes.base import ABSENT, UncodedPlacement

STAR = -1
_MOST_FAULTS = 4


class Pda(UncodedPlacement):
    """A star means cached. Each integer is one packet: the XOR of W[d[column], row] over its cells."""

    serves_absent = True

    def __init__(self, files: int, cells: Array) -> None:
        super().__init__(files, cells.shape[1])
        self.cells, self.pieces = cells, len(cells)
        rows, columns = np.nonzero(cells != STAR)
        order = np.argsort(cells[rows, columns], kind="stable")
        self._rows, self._columns = rows[order], columns[order]
        self._starts = offsets(np.unique(cells[rows, columns], return_counts=True)[1])

    @property
    def memory(self) -> Fraction:
        return Fraction(self.files * self.stars, self.pieces)

    @property
    def stars(self) -> int:
        return int((self.cells[:, 0] == STAR).sum())

    @property
    def symbols(self) -> int:
        return len(self._starts) - 1

    @property
    def rate(self) -> Fraction:
        return Fraction(self.symbols, self.pieces)

    @property
    def by_symbol(self) -> tuple[Array, Array, Array]:
        """This has where each symbol's cells start, and then each cell's row and column."""
        return self._starts, self._rows, self._columns

    @property
    def gains(self) -> dict[int, int]:
        """This counts the symbols by their number of cells, which is their coding gain."""
        gains, counts = np.unique(np.diff(self._starts), return_counts=True)
        return dict(zip(gains.tolist(), counts.tolist(), strict=True))

    def symbols_with(self, gain: int) -> tuple[Array, Array]:
        """Return the rows and the columns of the symbols with this gain, each as `[symbol, cell]` by rising column."""
        cells = self._starts[:-1][np.diff(self._starts) == gain, None] + np.arange(gain)
        cells = np.take_along_axis(cells, np.argsort(self._columns[cells], axis=1), axis=1)
        return self._rows[cells], self._columns[cells]

    def to_csv(self) -> str:
        """Write the array as CSV, with its symbols numbered from 1."""
        symbols, which = np.unique(self.cells, return_inverse=True)
        names = ["*"] * int(symbols[0] == STAR) + [str(number) for number in range(1, self.symbols + 1)]
        return "".join(",".join(map(names.__getitem__, row.tolist())) + "\n" for row in which.reshape(self.cells.shape))

    def identity(self) -> str:
        return f"Pda {self.users} {blake3((self.cells == STAR).tobytes()).hexdigest()}"

    def pieces_of(self, user: int) -> Array:
        return np.flatnonzero(self.cells[:, user] == STAR)

    def deliver(self, demands: Array) -> Plan:
        files = demands[self._columns]
        packets = Rows(self._starts, files * self.pieces + self._rows).keep_terms(files != ABSENT)
        return Plan.of_parts({"An XOR for each integer": packets.without_empty()})

    def faults(self, antennas: int = 1) -> list[str]:
        """Return the first few breaches of the rules, naming their cells. A valid array has none."""
        stars = (self.cells == STAR).sum(axis=0)
        usual = int(np.bincount(stars).argmax())
        uneven = [
            f"column {column + 1} has {stars[column]} stars where column {np.argmax(stars == usual) + 1} has {usual}"
            for column in np.flatnonzero(stars != usual)[: _MOST_FAULTS // 2]
        ]
        return list(islice(chain(uneven, self._clashes() if antennas == 1 else self._crowds(antennas)), _MOST_FAULTS))

    def _pairs(self) -> Iterator[tuple[Array, Array]]:
        """Yield each cell with the one `gap` places on, for as long as both hold the same integer."""
        ends = np.repeat(self._starts[1:], np.diff(self._starts))
        firsts, gap = np.arange(len(ends)), 1
        while len(firsts := firsts[firsts + gap < ends[firsts]]):
            yield firsts, firsts + gap
            gap += 1

    def _clashes(self) -> Iterator[str]:
        for pair in self._pairs():
            r1, c1, r2, c2 = (side[at] for at in pair for side in (self._rows, self._columns))
            broken = np.flatnonzero((self.cells[r1, c2] != STAR) | (self.cells[r2, c1] != STAR))
            yield from (self._fault(r1[i], c1[i], r2[i], c2[i]) for i in broken)

    def _crowds(self, antennas: int) -> Iterator[str]:
        """With L antennas, a row of a symbol may have L cells that are no stars among the symbol's columns."""
        lacking = np.ones(len(self._rows), np.int64)
        for pair in self._pairs():
            r1, c1, r2, c2 = (side[at] for at in pair for side in (self._rows, self._columns))
            yield from (self._fault(r1[i], c1[i], r2[i], c2[i]) for i in np.flatnonzero(c1 == c2))
            lacking[pair[0]] += (self.cells[r1, c2] != STAR) & (c1 != c2)
            lacking[pair[1]] += (self.cells[r2, c1] != STAR) & (c1 != c2)
        crowded = np.flatnonzero(lacking > antennas)
        for row, symbol in dict.fromkeys((self._rows[i], self.cells[self._rows[i], self._columns[i]]) for i in crowded):
            columns = np.flatnonzero((self.cells == symbol).any(axis=0) & (self.cells[row] != STAR)).tolist()
            yield (
                f"among the columns that hold {symbol}, {some_of([_cell(row, column) for column in columns], 6)} "
                f"are no stars, where {antennas} antennas allow {antennas} such cells in a row"
            )

    def _fault(self, r1: int, c1: int, r2: int, c2: int) -> str:
        both = f"{_cell(r1, c1)} and {_cell(r2, c2)} both hold {self.cells[r1, c1]}"
        if r1 == r2 or c1 == c2:
            return f"{both} in one {'row' if r1 == r2 else 'column'}"
        crossings = [_cell(*at) for at in ((r1, c2), (r2, c1)) if self.cells[at] != STAR]
        return f"{both}, so {' and '.join(crossings)} must be *"


def _cell(row: int, column: int) -> str:
    return f"(row {row + 1}, column {column + 1})"
