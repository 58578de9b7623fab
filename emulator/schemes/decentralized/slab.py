"""The tables that greedy delivery works on, for some of the files. A set of users takes `user_words` words."""

from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import bit
from emulator.kernels.jit import helper, inner
from emulator.kernels.machine import count_ones
from emulator.schemes.decentralized.holdings import Holdings, holders_in, words_for

# Files are covered in slabs of this many 64-piece words, which keeps the time linear in the piece count.
# Wider slabs pack better and take longer: twice the width sends 3% less at N = 30, K = 50, M = 3.
SLAB_WORDS = 128


class Slab(NamedTuple):
    """An item is a piece of a group's file, and its number is 64 · word + bit."""

    starts: Array  # This has each group's first word, and then the end of the last.
    group_at: Array  # [word]
    group_of: Array  # [user]
    holds: Array  # At [word, user], a set bit marks a piece that the user has.
    needs: Array  # At [user, word of its own file], a set bit marks a piece that it still lacks.
    holders: Array  # For each item, a set bit marks a user who has it.
    members: Array  # For each group, a set bit marks a user who wants its file.
    levels: Array  # This counts each item's holders at the start.


@inner
def slab_of(holdings: Holdings, needs: Array, first: int) -> Slab:
    users, groups, user_words = len(holdings.group_of), len(holdings.files), words_for(len(holdings.group_of))
    starts = np.zeros(groups + 1, np.int64)
    for group in range(groups):
        starts[group + 1] = starts[group] + min(max(words_for(holdings.filled[group]) - first, 0), SLAB_WORDS)
    words = starts[-1]
    slab = Slab(
        starts,
        np.empty(words, np.int64),
        holdings.group_of,
        np.empty((words, users), np.uint64),
        np.empty((users, min(needs.shape[1] - first, SLAB_WORDS)), np.uint64),
        np.empty(64 * words * user_words, np.uint64),
        np.zeros(groups * user_words, np.uint64),
        np.zeros(64 * words, np.int64),
    )
    for user, group in enumerate(holdings.group_of):
        slab.members[group * user_words + (user >> 6)] |= bit(user)
        for word in range(starts[group + 1] - starts[group]):
            slab.needs[user, word] = needs[user, first + word]
    square = np.empty(64, np.uint64)
    for group in range(groups):
        for word in range(starts[group], starts[group + 1]):
            slab.group_at[word] = group
            _take_word(slab, word, holdings, holdings.starts[group] + first + word - starts[group], square)
    return slab


@helper
def _take_word(slab: Slab, word: int, holdings: Holdings, source: int, square: Array) -> None:
    user_words, levels = words_for(len(slab.group_of)), slab.levels[64 * word : 64 * (word + 1)]
    for user in range(len(slab.group_of)):
        slab.holds[word, user] = holdings.pieces[user, source]
    for part in range(user_words):
        holders_in(holdings, source, 64 * part, square)
        holders = slab.holders[64 * word * user_words + part :: user_words]
        for piece in range(64):
            holders[piece] = square[piece]
            levels[piece] += count_ones(square[piece])


@inner
def openers_of(slab: Slab, due: int) -> Array:
    """Return the items that the first `due` users lack, the least held first.

    Among equals the files take turns, or the last ones would be left with nothing to combine with.
    """
    lacked = np.zeros(len(slab.group_at), np.uint64)
    for user in range(due):
        first, end = slab.starts[slab.group_of[user]], slab.starts[slab.group_of[user] + 1]
        for word in range(first, end):
            lacked[word] |= slab.needs[user, word - first]
    in_turn, next_place = _in_turn(slab, lacked), np.zeros(len(slab.group_of) + 2, np.int64)
    for item in in_turn:
        next_place[slab.levels[item] + 1] += 1
    for level in range(len(next_place) - 1):
        next_place[level + 1] += next_place[level]
    openers = np.empty(len(in_turn), np.int64)
    for item in in_turn:
        openers[next_place[slab.levels[item]]] = item
        next_place[slab.levels[item]] += 1
    return openers


@inner
def _in_turn(slab: Slab, marked: Array) -> Array:
    """Return the marked items, by piece and then by group."""
    total = 0
    for pieces in marked:
        total += count_ones(pieces)
    items, words, count = np.empty(total + 1, np.int64), np.empty(len(slab.starts), np.int64), 0
    for nth in range(slab.needs.shape[1]):
        groups = 0
        for group in range(len(slab.starts) - 1):
            if slab.starts[group] + nth < slab.starts[group + 1] and marked[slab.starts[group] + nth]:
                words[groups], groups = slab.starts[group] + nth, groups + 1
        for piece in range(64 if groups else 0):
            for word in words[:groups]:
                items[count] = 64 * word + piece
                count += marked[word] & bit(piece) != 0
    return items[:count]
