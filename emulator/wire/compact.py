"""A round's columns as a string of bits whose length is cheap to know. docs/formats.md gives the form.

A term is written as if the round's listed files were the whole library, which takes fewer bits.
"""

import numpy as np

from emulator.coding import columns
from emulator.coding.rows import Rows
from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper, inner, kernel
from emulator.kernels.ordered import sorted_unique
from emulator.wire.bit_strings import FAILED, get_column, get_number, put_column, put_number
from emulator.wire.packing import MOST_INTEGERS

_MOST_LAYERS = 1 << 20


def pack_columns(rows: Rows, pieces: Array) -> bytes:
    """Pack the columns of one round. `pieces` has the pieces per file of each layer."""
    return _packed(rows.starts, rows.terms, pieces).tobytes()


def unpack_columns(data: bytes) -> Rows:
    starts, values, is_sound = _unpacked(np.frombuffer(data + bytes(16 - len(data) % 8), np.uint64), len(data))
    if not is_sound:
        raise ValueError("a round's columns are out of shape")
    return Rows(starts, values)


@kernel
def _packed(starts: Array, values: Array, pieces: Array) -> Array:
    words = np.zeros(starts[-1] - starts[0] + 5 * len(starts), np.uint64)  # This is more than any form takes.
    return words.view(np.uint8)[: put_round(words, starts, values, pieces)]


@kernel
def put_round(words: Array, starts: Array, values: Array, pieces: Array) -> int:
    """Write a round and return its bytes. With no `words` to write to, they are only counted."""
    at = put_number(words, put_number(words, 0, len(pieces)), starts[-1] - starts[0])
    for count in pieces:
        at = put_number(words, at, count)
    for number in range(len(starts) - 1):
        own = columns.column(starts, values, number)
        if len(own) and _has_terms(number):
            own = _among_listed(
                own,
                columns.column(starts, values, columns.FILES),
                pieces[(number - columns.FIRST_LAYER) // columns.PER_LAYER],
            )
        at = put_column(words, at, own)
    return (at + 7) >> 3


@helper
def _has_terms(number: int) -> bool:
    return number >= columns.FIRST_LAYER and (number - columns.FIRST_LAYER) % columns.PER_LAYER in (
        columns.TERMS,
        columns.INPUTS,
    )


@inner
def _among_listed(terms: Array, listed: Array, pieces: int) -> Array:
    files, renumbered = sorted_unique(listed), np.empty(len(terms), np.int64)
    shifts = np.empty(files[-1] + 1, np.int64)
    for position, file in enumerate(files):
        shifts[file] = (file - position) * pieces
    for i, term in enumerate(terms):
        renumbered[i] = term - shifts[np.uint64(term) // np.uint64(pieces)]
    return renumbered


@kernel
def _unpacked(words: Array, size: int) -> tuple[Array, Array, bool]:
    layers, at = get_number(words, 0)
    total, at = get_number(words, at)
    is_sound = at != FAILED and 0 < layers <= min(_MOST_LAYERS, 8 * size) and total <= MOST_INTEGERS
    pieces, values = np.empty(layers * is_sound, np.int64), np.empty(total * is_sound, np.int64)
    starts = np.zeros(columns.FIRST_LAYER + columns.PER_LAYER * len(pieces) + 1, np.int64)
    for layer in range(len(pieces)):
        pieces[layer], at = get_number(words, at)
        is_sound &= 0 < pieces[layer] <= MOST_INTEGERS
    for number in range(len(starts) - 1):
        count, at = get_column(words, at, values[starts[number] :])
        starts[number + 1] = starts[number] + count
    is_sound &= at != FAILED and (at + 7) >> 3 == size and starts[-1] == total
    return starts, values, is_sound and _fit_together(starts, values) and _restore_terms(starts, values, pieces)


@inner
def _restore_terms(starts: Array, values: Array, pieces: Array) -> bool:
    files = sorted_unique(columns.column(starts, values, columns.FILES))
    for number in range(columns.FIRST_LAYER, len(starts) - 1):
        count = pieces[(number - columns.FIRST_LAYER) // columns.PER_LAYER]
        for i in range(starts[number], starts[number + 1] if _has_terms(number) else 0):
            position = values[i] // count
            if position >= len(files) or files[position] > MOST_INTEGERS:
                return False
            values[i] += (files[position] - position) * count
    return True


@inner
def _fit_together(starts: Array, values: Array) -> bool:
    fits = _are_alike(starts, columns.SERIALS, columns.VERSIONS) and _are_alike(
        starts, columns.ORDERS, columns.FIRST_LAYER
    )
    for first in range(columns.FIRST_LAYER, len(starts) - 1, columns.PER_LAYER):
        sizes, known = (
            columns.column(starts, values, first + columns.SIZES),
            columns.column(starts, values, first + columns.KNOWN),
        )
        fits &= _fill(
            columns.column(starts, values, first + columns.COUNTS),
            len(columns.column(starts, values, first + columns.TERMS)),
        )
        fits &= _fill(
            columns.column(starts, values, first + columns.INPUT_COUNTS),
            len(columns.column(starts, values, first + columns.INPUTS)),
        )
        fits &= _fill(sizes, len(columns.column(starts, values, first + columns.INPUT_COUNTS))) and len(sizes) == len(
            known
        )
        for generation in range(len(sizes) if fits else 0):
            fits &= known[generation] <= sizes[generation]
    return fits and len(columns.column(starts, values, columns.VERSIONS)) <= 2


@helper
def _are_alike(starts: Array, first: int, end: int) -> bool:
    alike = True
    for number in range(first + 1, end):
        alike &= starts[number + 1] - starts[number] == starts[first + 1] - starts[first]
    return alike


@helper
def _fill(counts: Array, total: int) -> bool:
    for count in counts:
        total = total - count if count <= total else -1
    return total == 0
