"""XOR equations, indexed so that a user visits only those that its knowledge reaches."""

from collections.abc import Sequence

import numpy as np

from emulator.coding.grid import Grid
from emulator.kernels.arrays import Array
from emulator.kernels.jit import inner, kernel


class System:
    """An `XorSystem` has a variable for each piece of the `files` that occur: n · pieces + p for piece p of the nth.

    Equation i says that the XOR of its variables is the `lengths[i]` bytes at `addresses[i]`.
    """

    def __init__(self, starts: Array, terms: Array, addresses: Array, lengths: Array, grid: Grid) -> None:
        self.starts, self.addresses, self.lengths = starts, addresses, lengths
        self.files, self.variables, self.use_starts, self.uses, self.degrees, self.singles = _index(
            starts, terms, len(grid.sizes), grid.pieces
        )
        self.size = len(self.use_starts) - 1


def stacked(sheets: Sequence[Array], grid: Grid) -> System:
    return System(*_columns(np.concatenate(sheets)), grid)


@kernel
def sheet(starts: Array, terms: Array, addresses: Array, lengths: Array) -> Array:
    """Pack equations into one array, which is quick to join with others.

    It starts with the numbers of equations and of terms. Each equation then has its address, its length, its number of
    terms and those terms.
    """
    numbers, at = np.empty(2 + 3 * (len(starts) - 1) + len(terms), np.int64), 2
    numbers[0], numbers[1] = len(starts) - 1, len(terms)
    for row in range(len(starts) - 1):
        numbers[at], numbers[at + 1], numbers[at + 2] = addresses[row], lengths[row], starts[row + 1] - starts[row]
        at += 3
        for i in range(starts[row], starts[row + 1]):
            numbers[at], at = terms[i], at + 1
    return numbers


@kernel
def _columns(sheets: Array) -> tuple[Array, Array, Array, Array]:
    at = rows = count = 0
    while at < len(sheets):
        rows, count, at = rows + sheets[at], count + sheets[at + 1], at + 2 + 3 * sheets[at] + sheets[at + 1]
    starts, terms = np.zeros(rows + 1, np.int64), np.empty(count, np.int64)
    addresses, lengths = np.empty(rows, np.int64), np.empty(rows, np.int64)
    at = row = 0
    while at < len(sheets):
        own, at = sheets[at], at + 2
        for _ in range(own):
            addresses[row], lengths[row], starts[row + 1] = sheets[at], sheets[at + 1], starts[row] + sheets[at + 2]
            at += 3
            for i in range(starts[row], starts[row + 1]):
                terms[i], at = sheets[at], at + 1
            row += 1
    return starts, terms, addresses, lengths


@kernel
def _index(starts: Array, terms: Array, files: int, pieces: int) -> tuple[Array, Array, Array, Array, Array, Array]:
    occurring, variables = _variables(terms, files, pieces)
    use_starts = np.zeros(len(occurring) * pieces + 1, np.int32)
    for variable in variables:
        use_starts[variable] += 1
    for variable in range(len(use_starts) - 1):
        use_starts[variable + 1] += use_starts[variable]
    uses, degrees, alone = np.empty(len(terms), np.int32), np.empty(len(starts) - 1, np.int32), 0
    for row in range(len(degrees) - 1, -1, -1):
        degrees[row] = starts[row + 1] - starts[row]
        alone += degrees[row] == 1
        for i in range(starts[row], starts[row + 1]):
            use_starts[variables[i]] -= 1
            uses[use_starts[variables[i]]] = row
    singles, alone = np.empty(alone + 1, np.int64), 0
    for row, degree in enumerate(degrees):
        singles[alone] = row
        alone += degree == 1
    return occurring, variables, use_starts, uses, degrees, singles[:alone]


@inner
def _variables(terms: Array, files: int, pieces: int) -> tuple[Array, Array]:
    """Return the files that occur, and each term's variable."""
    positions, occurring = np.empty(files, np.int64), np.empty(min(files, len(terms)), np.int64)
    variables, count = np.empty(len(terms), np.int32), 0
    for i, term in enumerate(terms):  # Only the entries in use are cleared, however large the library is.
        variables[i] = np.uint64(term) // np.uint64(pieces)
        positions[variables[i]] = -1
    for i, term in enumerate(terms):
        file = variables[i]
        if positions[file] < 0:
            positions[file], occurring[count], count = count, file, count + 1
        variables[i] = term + (positions[file] - file) * pieces
    return occurring[:count], variables
