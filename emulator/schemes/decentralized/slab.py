"""The tables that greedy delivery works on, for some of the files. A set of users takes `user_words` words."""

from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import aligned_zeros, bit
from emulator.kernels.jit import helper, inner
from emulator.kernels.lanes import LANES
from emulator.kernels.machine import copy_bytes, count_ones
from emulator.schemes.decentralized.holdings import Holdings, holders_in, words_for

# Files are covered in slabs of this many 64-piece words, which keeps the time linear in the piece count.
# Wider slabs pack better and take longer: twice the width sends 3% less at N = 30, K = 50, M = 3.
SLAB_WORDS = 128


class Slab(NamedTuple):
    """An item is a piece of a group's file, and its number is 64 · word + bit.

    Rows of words end with spare zeros, so that `LANES` of them can be read from anywhere.
    """

    starts: Array  # This has each group's first word, and then the end of the last.
    group_at: Array  # [word]
    group_of: Array  # [user]
    holds: Array  # At [user, word], a set bit marks a piece that the user has.
    needs: Array  # At [user, word of its own file], a set bit marks a piece that it still lacks.
    holders: Array  # For each item, a set bit marks a user who has it.
    members: Array  # For each group, a set bit marks a user who wants its file.
    levels: Array  # This counts each item's holders at the start.
    words: int  # A file has at most so many words here.
    is_narrow: bool  # This says that every file has one word of pieces, and that a set of users has one word.


@inner
def slab_of(holdings: Holdings, needs: Array, first: int) -> Slab:
    users, groups, user_words = len(holdings.group_of), len(holdings.files), words_for(len(holdings.group_of))
    starts, widest = np.zeros(groups + 1, np.int64), min(needs.shape[1] - first, SLAB_WORDS)
    for group in range(groups):
        starts[group + 1] = starts[group] + min(max(words_for(holdings.filled[group]) - first, 0), SLAB_WORDS)
    words = starts[-1]
    is_narrow = user_words == widest == 1 and words == groups
    slab = Slab(
        starts,
        np.empty(words, np.int64),
        holdings.group_of,
        aligned_zeros(users, (words + LANES - 1 if is_narrow else words + 2 * LANES) // LANES * LANES),
        aligned_zeros(users, 1 if is_narrow else -(-widest // LANES) * LANES),
        np.empty(64 * words * user_words, np.uint64),
        np.zeros(groups * user_words, np.uint64),
        np.zeros(64 * words, np.int32),
        widest,
        is_narrow,
    )
    for group in range(groups):
        for word in range(starts[group], starts[group + 1]):
            slab.group_at[word] = group
    for user, group in enumerate(holdings.group_of):
        slab.members[group * user_words + (user >> 6)] |= bit(user)
        for word in range(starts[group + 1] - starts[group]):
            slab.needs[user, word] = needs[user, first + word]
    _take_holdings(slab, holdings, first)
    _find_holders(slab.holds, slab.holders.reshape((64 * words, user_words)), slab.levels)
    return slab


@helper
def _take_holdings(slab: Slab, holdings: Holdings, first: int) -> None:
    """Files that follow each other in both tables are copied in one go, and mostly that is all of them."""
    done, groups = 0, len(holdings.files)
    for group in range(groups):
        end, shift = slab.starts[group + 1], holdings.starts[group] + first - slab.starts[group]
        if group + 1 == groups or holdings.starts[group + 1] + first - end != shift:
            for user in range(len(slab.holds)):
                target, source = slab.holds[user, done:].ctypes.data, holdings.pieces[user, done + shift :].ctypes.data
                copy_bytes(np.int64(target), np.int64(source), 8 * (end - done))
            done = end


@inner
def _find_holders(holds: Array, holders: Array, levels: Array) -> None:
    squares = np.empty((64, LANES), np.uint64)
    for word in range(0, len(levels) >> 6, LANES):
        for part in range(holders.shape[1]):
            holders_in(holds, word, 64 * part, squares)
            for lane in range(min(LANES, (len(levels) >> 6) - word)):
                own, counts = holders[64 * (word + lane) :, part], levels[64 * (word + lane) :]
                for piece in range(64):
                    own[piece] = squares[piece, lane]
                    counts[piece] += count_ones(squares[piece, lane])


@helper
def words_of(slab: Slab, user: int) -> int:
    group = np.uint64(slab.group_of[np.uint64(user)])
    return int(slab.starts[group + np.uint64(1)] - slab.starts[group])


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
    for nth in range(slab.words):
        groups = 0
        for group in range(len(slab.starts) - 1):
            if slab.starts[group] + nth < slab.starts[group + 1] and marked[slab.starts[group] + nth]:
                words[groups], groups = slab.starts[group] + nth, groups + 1
        for piece in range(64 if groups else 0):
            for word in words[:groups]:
                items[count] = 64 * word + piece
                count += marked[word] & bit(piece) != 0
    return items[:count]
