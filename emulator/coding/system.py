"""XOR equations, indexed so that a user visits only those that its knowledge reaches."""

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.jit import kernel
from emulator.coding.rows import Array, Rows


class System:
    """The variables are the pieces of the `files` that occur: piece p of a file is `first[file] + p`.

    Equation i says that the XOR of its variables is the `lengths[i]` bytes at `addresses[i]`.
    """

    def __init__(self, rows: Rows, addresses: Array, lengths: Array, grid: Grid) -> None:
        self.starts, self.addresses, self.lengths = rows.starts, addresses, lengths
        self.degrees = rows.counts.astype(np.int32)
        self.singles = np.flatnonzero(self.degrees == 1)
        self.first, self.files, self.variables, self.use_starts, self.uses = _index(
            rows.starts, rows.terms, len(grid.sizes), grid.pieces
        )
        self.size = len(self.use_starts) - 1


@kernel
def _index(starts: Array, terms: Array, files: int, pieces: int) -> tuple[Array, Array, Array, Array, Array]:
    first, occurring = np.empty(files, np.int64), np.empty(files, np.int64)
    for file in range(files):
        first[file] = -1
    variables = np.empty(len(terms), np.int32)
    size = 0
    for i in range(len(terms)):
        file = terms[i] // pieces
        if first[file] < 0:
            first[file], occurring[size // pieces] = size, file
            size += pieces
        variables[i] = first[file] + terms[i] - file * pieces
    use_starts = np.zeros(size + 1, np.int32)
    for i in range(len(variables)):
        use_starts[variables[i]] += 1
    for variable in range(size):
        use_starts[variable + 1] += use_starts[variable]
    uses = np.empty(len(terms), np.int32)
    for row in range(len(starts) - 2, -1, -1):
        for i in range(starts[row], starts[row + 1]):
            use_starts[variables[i]] -= 1
            uses[use_starts[variables[i]]] = row
    return first, occurring[: size // pieces], variables, use_starts, uses
