"""A placement delivery array: a row for each piece and a column for each user."""

from fractions import Fraction

import numpy as np
from blake3 import blake3

from emulator.coding.rows import Array, Plan, Rows, offsets
from emulator.schemes.base import ABSENT, CornerConstruction

STAR = -1
_MOST_FAULTS = 4


class Pda(CornerConstruction):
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

    def to_csv(self) -> str:
        """With the symbols numbered from 1."""
        symbols, which = np.unique(self.cells, return_inverse=True)
        names = ["*"] * int(symbols[0] == STAR) + [str(number) for number in range(1, self.symbols + 1)]
        return "".join(",".join(map(names.__getitem__, row.tolist())) + "\n" for row in which.reshape(self.cells.shape))

    def identity(self) -> str:
        return f"Pda {self.users} {blake3((self.cells == STAR).tobytes()).hexdigest()}"

    def cache(self, user: int) -> Rows:
        return self.of_every_file(np.flatnonzero(self.cells[:, user] == STAR))

    def deliver(self, demands: Array) -> Plan:
        files = demands[self._columns]
        packets = Rows(self._starts, files * self.pieces + self._rows).keep_terms(files != ABSENT)
        return Plan.of_parts({"An XOR for each integer": packets.without_empty()})

    def faults(self) -> list[str]:
        """The first few breaches of the rules, naming their cells. Empty if the array is valid."""
        stars = (self.cells == STAR).sum(axis=0)
        usual = int(np.bincount(stars).argmax())
        faults = [
            f"column {column + 1} has {stars[column]} stars where column {np.argmax(stars == usual) + 1} has {usual}"
            for column in np.flatnonzero(stars != usual)[: _MOST_FAULTS // 2]
        ]
        # Compare each cell with the one `gap` places on, for as long as both hold the same integer.
        ends = np.repeat(self._starts[1:], np.diff(self._starts))
        firsts, gap = np.arange(len(ends)), 1
        while len(firsts := firsts[firsts + gap < ends[firsts]]) and len(faults) < _MOST_FAULTS:
            r1, c1, r2, c2 = (side[at] for at in (firsts, firsts + gap) for side in (self._rows, self._columns))
            broken = np.flatnonzero((self.cells[r1, c2] != STAR) | (self.cells[r2, c1] != STAR))
            faults += [self._fault(r1[i], c1[i], r2[i], c2[i]) for i in broken[:_MOST_FAULTS]]
            gap += 1
        return faults[:_MOST_FAULTS]

    def _fault(self, r1: int, c1: int, r2: int, c2: int) -> str:
        def cell(row: int, column: int) -> str:
            return f"(row {row + 1}, column {column + 1})"

        both = f"{cell(r1, c1)} and {cell(r2, c2)} both hold {self.cells[r1, c1]}"
        if r1 == r2 or c1 == c2:
            return f"{both} in one {'row' if r1 == r2 else 'column'}"
        crossings = [cell(*at) for at in ((r1, c2), (r2, c1)) if self.cells[at] != STAR]
        return f"{both}, so {' and '.join(crossings)} must be *"
