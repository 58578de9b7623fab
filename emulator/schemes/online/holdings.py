"""The pieces that a candidate's caches hold, as the planners need them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from emulator.coding.slices import SALTS, WHOLE, deals, start_of
from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import below, to_words
from emulator.kernels.jit import helper, kernel
from emulator.schemes.online.regions import NO_ITEM, REAL
from emulator.schemes.online.replay import Table, own_part


class Askers(NamedTuple):
    places: Array
    kinds: Array
    regions: Array


@lru_cache(maxsize=4)
def first_slices(seed: int, pieces: int) -> Array:
    """Return a table in whose `[deal, n]` a set bit marks a piece of the first n slices."""
    return np.stack([to_words(deals(seed, pieces) < count) for count in range(WHOLE + 1)], axis=1)


@kernel
def pieces_held(table: Table, candidate: int, firsts: Array, askers: Askers, tags: Array, filled: Array) -> Array:
    """In the result, bit p of `[i, j]` says that asker i holds piece p of the file `tags[j]`, which has `filled[j]`."""
    holds, kinds = np.empty((len(askers.places), len(tags), firsts.shape[2]), np.uint64), len(table.common.budgets)
    slices = np.empty(len(askers.places), np.int64)
    for column, tag in enumerate(tags):
        for row in range(len(slices)):
            slices[row] = table.common.slices[tag * kinds + askers.kinds[row], candidate]
        _add_own(table, candidate, askers, tag, slices)
        for row in range(len(slices)):
            deal, first = start_of(askers.places[row], tag % SALTS)
            end = first + slices[row]
            for word in range(holds.shape[2]):
                share = firsts[deal, min(end, WHOLE), word] ^ firsts[deal, first, word]
                share |= firsts[deal, max(end - WHOLE, 0), word]
                holds[row, column, word] = share & below(filled[column] - 64 * word)
    return holds


@helper
def _add_own(table: Table, candidate: int, askers: Askers, tag: int, slices: Array) -> None:
    if not own_part(table, candidate):
        return
    pair = table.last_pairs[tag]
    while pair != NO_ITEM:
        if table.own.slices[pair, candidate]:
            for row in range(len(slices)):
                if askers.regions[row] == table.own.items[pair]["region"]:
                    slices[row] = WHOLE
        pair = table.pairs[pair]["earlier"]


@helper
def is_held_anywhere(table: Table, tag: int, or_whole: bool) -> bool:
    """Say whether some real cache holds a share of this file, or with `or_whole` any of it."""
    found, kinds = False, len(table.common.budgets)
    for item in range(tag * kinds, (tag + 1) * kinds):
        found |= 0 < table.common.slices[item, REAL] < WHOLE + or_whole
    pair = table.last_pairs[tag] if or_whole and own_part(table, REAL) else NO_ITEM
    while pair != NO_ITEM and not found:
        found, pair = table.own.slices[pair, REAL] > 0, table.pairs[pair]["earlier"]
    return found
