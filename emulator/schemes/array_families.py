"""Three families of placement delivery arrays, built as arrays of indices. Their formulas name the sources.

Each function gives only the first `columns` columns. Equal numbers are one symbol.
"""

from collections.abc import Callable
from itertools import combinations, islice
from math import comb
from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array, occurrence
from emulator.schemes.pda import STAR
from emulator.schemes.subsets import Subsets


class Built(NamedTuple):
    """Rows with one number in `tiles` make a tile, in which all columns have equally many stars."""

    cells: Array
    tiles: Array


def parity(q: int, z: int, m: int, columns: int) -> Built:
    """A row is a layer g and a word of m+1 digits whose sum is -g(q-z). A column is a place and a digit."""
    step = q - z
    shift = np.repeat(np.arange((q - 1) // step) * step, q**m)[:, None]
    free = np.tile(_all_words(q, m), (len(shift) // q**m, 1))
    words = np.hstack([free, (-shift - free.sum(axis=1, keepdims=True)) % q])
    values = q ** np.arange(m + 1)
    place, digit = np.divmod(np.arange(columns), q)
    own = words[:, place]
    # The symbol is the word with the column's digit, shifted by the layer, put in its place.
    symbols = (words @ values)[:, None] + ((digit + shift) % q - own) * values[place]
    return Built(np.where((digit - own - 1) % q < step, symbols, STAR), _parity_tiles(words, q) @ values)


def _parity_tiles(words: Array, q: int) -> Array:
    """Return the first word of each word's tile. A step along `direction` keeps the sum and changes every digit."""
    length = words.shape[1]
    direction = np.array([1, 1, -2] * (length % 2) + [1, -1] * (length // 2 - length % 2))
    first: Array = (words - words[:, :1] * direction) % q
    if length % 2 and q % 2 == 0:  # Steps of -2 meet only half the digits, so two such lines make a tile.
        odd = first[:, 1] % 2
        first[:, 1], first[:, 2] = first[:, 1] - odd, (first[:, 2] + odd) % q
    return first


def words(q: int, t: int, m: int, columns: int) -> Built:
    """A row is m-1 digits and their sum. A column is t places with a digit for each, and a star where any agrees."""
    free = _all_words(q, m - 1)
    rows, values = np.hstack([free, free.sum(axis=1, keepdims=True) % q]), q ** np.arange(m)
    which_places, which_digits = np.divmod(np.arange(columns), q**t)
    places = np.array(list(islice(combinations(range(m), t), int(which_places[-1]) + 1)))[which_places]
    digits = _all_words(q, t)[which_digits]
    changed, starred = np.repeat((rows @ values)[:, None], columns, axis=1), np.zeros((len(rows), columns), np.bool_)
    for place, digit in zip(places.T, digits.T, strict=True):
        changed += (digit - rows[:, place]) * values[place]
        starred |= rows[:, place] == digit
    # The symbol is the changed word, with how often it has come before in the column.
    row, column = np.nonzero(~starred)
    cells = np.full(starred.shape, STAR)
    cells[row, column] = changed[row, column] + q**m * occurrence(changed[row, column] * columns + column)
    return Built(cells, np.zeros(len(rows), np.int64))


def subsets(m: int, a: int, b: int, c: int, columns: int) -> Built:
    """Columns are a-sets and rows are b-sets of m points, with a star unless they share exactly c.

    The symbol is their symmetric difference, with the shared points or the column's own. A set is known by the XOR
    of a random word for each point: two symbols with one key would fail a digest, not pass it.
    """
    rows, column_sets = Subsets(m, b), Subsets(m, a).members[:columns]
    keys, second_keys = np.random.PCG64(0).random_raw((2, m))
    has, shared = rows.has(), np.zeros((rows.count, columns), np.int8)
    for points in column_sets.T:
        shared += has[:, points]
    row, column = np.nonzero(shared == c)
    symbols = np.bitwise_xor.reduce(keys[rows.members], axis=1)[row]
    differing = a + b - 2 * c
    by_shared = comb(m - differing, c) <= comb(differing, a - c)
    for points in column_sets.T:
        point = points[column]
        symbols ^= keys[point] ^ second_keys[point] * (has[row, point] == by_shared)
    # Symbols are numbered by first appearance, so that neighbouring packets are alike and their lists compress well.
    _, firsts, which = np.unique(symbols, return_index=True, return_inverse=True)
    cells = np.full((rows.count, columns), STAR)
    cells[row, column] = firsts[which]
    return Built(cells, rows.orbit_of_each() if a == 1 else np.zeros(rows.count, np.int64))


def _all_words(q: int, length: int) -> Array:
    return np.arange(q**length)[:, None] // q ** np.arange(length) % q


FAMILIES: dict[str, Callable[..., Built]] = {"parity": parity, "words": words, "subsets": subsets}
