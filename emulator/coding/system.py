"""XOR equations, indexed so that a user visits only those that its knowledge reaches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emulator.coding.grid import Grid
from emulator.kernels.arrays import Array
from emulator.kernels.jit import inner, kernel


class Equations(NamedTuple):
    """In equation i, the XOR of `variables[starts[i]:starts[i + 1]]` is the `lengths[i]` bytes at `addresses[i]`."""

    starts: Array
    variables: Array
    addresses: Array
    lengths: Array


class Occurrences(NamedTuple):
    """Variable v occurs in the equations `rows[starts[v]:starts[v + 1]]`."""

    starts: Array
    rows: Array
    degrees: Array  # This counts each equation's variables.
    singles: Array  # These are the equations with one variable.


class XorSystem:
    """A `XorSystem` has a variable for each piece of the `files` that occur: n · pieces + p for piece p of the nth."""

    def __init__(self, starts: Array, terms: Array, addresses: Array, lengths: Array, grid: Grid) -> None:
        self.files, variables, *occurrences = _index(starts, terms, len(grid.sizes), grid.pieces)
        self.equations, self.occurrences = Equations(starts, variables, addresses, lengths), Occurrences(*occurrences)
        self.size = len(self.occurrences.starts) - 1


def stacked(packed: Sequence[Array], grid: Grid) -> XorSystem:
    return XorSystem(*_columns(np.concatenate(packed)), grid)


@kernel
def pack_equations(starts: Array, terms: Array, addresses: Array, lengths: Array) -> Array:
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
def _columns(packed: Array) -> tuple[Array, Array, Array, Array]:
    at = rows = count = 0
    while at < len(packed):
        rows, count, at = rows + packed[at], count + packed[at + 1], at + 2 + 3 * packed[at] + packed[at + 1]
    starts, terms = np.zeros(rows + 1, np.int64), np.empty(count, np.int64)
    addresses, lengths = np.empty(rows, np.int64), np.empty(rows, np.int64)
    at = row = 0
    while at < len(packed):
        own, at = packed[at], at + 2
        for _ in range(own):
            addresses[row], lengths[row], starts[row + 1] = packed[at], packed[at + 1], starts[row] + packed[at + 2]
            at += 3
            for i in range(starts[row], starts[row + 1]):
                terms[i], at = packed[at], at + 1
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
