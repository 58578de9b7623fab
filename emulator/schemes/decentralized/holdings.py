"""Who has which pieces of the requested files, as the compiled planners take it."""

from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import below, transpose
from emulator.kernels.jit import helper, inner, kernel
from emulator.kernels.lanes import LANES, in_all, load, store
from emulator.kernels.machine import count_ones
from emulator.schemes.decentralized.placement import generations_in
from emulator.schemes.groups import Groups


class Holdings(NamedTuple):
    """A group is the users who want one file. Its pieces are bits of the words from `starts[group]` on."""

    files: Array  # [group]
    filled: Array  # This counts the pieces of each group's file.
    starts: Array  # [group], and then the end of the last group
    group_of: Array  # [user]
    pieces: Array  # In row u, a set bit marks a piece that user u has.


class Dense(NamedTuple):
    """`Dense` counts a file's dense packets, with each generation's size and the fewest pieces that an asker has."""

    packets: int
    sizes: Array
    known: Array


def holdings_of(groups: Groups, holds: Array, filled: Array) -> Holdings:
    """`holds` is as `Placement.holds` gives it, and `filled` is by file."""
    users, _, words = holds.shape
    starts = np.arange(0, (len(groups) + 1) * words, words)
    return Holdings(groups.files, filled[groups.files], starts, groups.of, holds.reshape(users, -1))


@inner
def blank_holdings(files: Array, group_of: Array, filled: Array) -> Holdings:
    """Make room for as many words as each file needs, which the caller fills. `filled` is by file."""
    counts, starts = np.empty(len(files), np.int64), np.zeros(len(files) + 1, np.int64)
    for group, file in enumerate(files):
        counts[group] = filled[file]
        starts[group + 1] = starts[group] + words_for(filled[file])
    return Holdings(files, counts, starts, group_of, np.empty((len(group_of), starts[-1]), np.uint64))


@helper
def words_for(count: int) -> int:
    return (count + 63) >> 6


@kernel
def needs_of(holdings: Holdings, words: int) -> Array:
    """Return a row for each user, in which a set bit marks a piece of its own file that it lacks."""
    needs = np.zeros((len(holdings.group_of), words), np.uint64)
    for user, group in enumerate(holdings.group_of):
        for word in range(words_for(holdings.filled[group])):
            held = holdings.pieces[user, holdings.starts[group] + word]
            needs[user, word] = below(holdings.filled[group] - 64 * word) & ~held
    return needs


@kernel
def dense_for(holdings: Holdings, group: int) -> Dense:
    """Return the dense combinations that complete all who want this group's file."""
    pieces = packets = holdings.filled[group]
    count = generations_in(pieces)
    sizes, known = np.empty(count, np.int64), np.empty(count, np.int64)
    for generation in range(count):
        start, end = generation * pieces // count, (generation + 1) * pieces // count
        sizes[generation] = known[generation] = end - start
        for user, own_group in enumerate(holdings.group_of):
            if own_group == group:
                held = _count_within(holdings.pieces[user, holdings.starts[group] :], start, end)
                known[generation] = min(known[generation], held)
        packets -= known[generation]
    return Dense(packets, sizes, known)


@helper
def _count_within(pieces: Array, start: int, end: int) -> int:
    count = 0
    for word in range(start >> 6, words_for(end)):
        count += count_ones(pieces[word] & below(end - 64 * word) & ~below(start - 64 * word))
    return count


@inner
def holders_in(pieces: Array, first_word: int, first_user: int, squares: Array) -> None:
    """Fill `squares[piece, lane]` with the holders, among 64 users, of the pieces of `LANES` words."""
    users, words = min(64, len(pieces) - first_user), min(LANES, pieces.shape[1] - first_word)
    for user in range(64):
        is_whole = user < users and words == LANES
        at = (first_user + user) * pieces.shape[1] + first_word
        store(squares, LANES * user, load(pieces, at) if is_whole else in_all(0))
        for lane in range(words if user < users and not is_whole else 0):
            squares[user, lane] = pieces[first_user + user, first_word + lane]
    transpose(squares)
