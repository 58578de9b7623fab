"""Greedy delivery: grow each packet for as long as everyone it serves can decode it at once."""

import numpy as np

from emulator.coding.jit import helper, kernel
from emulator.coding.machine import count_ones, lowest_one
from emulator.coding.rows import Array, Rows
from emulator.coding.threads import each
from emulator.schemes.decentralized.placement import bit, to_words
from emulator.schemes.decentralized.subfiles import holders_of
from emulator.schemes.groups import Groups

# Files are covered in slabs of this many 64-piece words, which keeps the time linear in the piece count.
# Wider slabs pack better and take longer: twice the width sends 3% less at N = 30, K = 50, M = 3.
_SLAB_WORDS = 128
# About how many candidates are scored for each added piece.
_LOOKS = 2048
# A candidate's score, with weights found by trial at N = 30, K = 50. It gains for each user served, and for
# each common holder for whom a further piece would still fit. It gains if someone is left wanting it, since
# such remainders fill later packets well. It loses for each holder: much-held pieces are easy to place later.
_SERVED, _KEPT, _LEFT_OVER, _HOLDER = 30, 20, 8, 6


def greedy(groups: Groups, holds: Array, filled: Array, pieces: int, due: Array) -> Rows:
    """Packets that complete the `due` users, and help the others on the way. Updates `holds`."""
    members = to_words(groups.of == np.arange(len(groups))[:, None])
    real = to_words(np.arange(pieces) < filled[groups.files, None])
    due_groups = np.unique(groups.of[due])

    def cover(first: int) -> Rows:
        words = slice(first, first + _SLAB_WORDS)
        slab = np.ascontiguousarray(holds[:, :, words])
        span = 64 * slab.shape[2]
        holders = holders_of(slab, span)
        needs = np.ascontiguousarray(real[groups.of, words] & ~slab[np.arange(len(slab)), groups.of])
        # The files take turns, or the last ones would be left with nothing to combine with.
        piece = np.arange(span)[:, None]
        seeds = (due_groups * span + piece)[64 * first + piece < filled[groups.files[due_groups]]]
        levels = np.bitwise_count(holders).sum(axis=1, dtype=np.int64)
        seeds = seeds[np.argsort(levels[seeds], kind="stable")]
        room = int(np.bitwise_count(needs).sum())
        starts, items = _cover((slab, holders, needs), groups.of, members, levels, seeds, to_words(due), room)
        holds[:, :, words] = slab
        return Rows(starts, groups.files[items // span] * pieces + 64 * first + items % span)

    return Rows.join(each(cover, range(0, holds.shape[2], _SLAB_WORDS)))


@helper
def _serve(
    state: tuple[Array, Array, Array], item: int, members: Array, common: Array, served: Array, count: int
) -> int:
    """Add an item to the packet. It serves those who want it and hold all that came before it."""
    holds, holders, needs = state
    group, piece = divmod(item, 64 * holds.shape[2])
    for at in range(len(common)):
        helped = common[at] & members[group, at] & ~holders[item, at]
        common[at] &= holders[item, at]
        holders[item, at] |= helped
        while helped:
            user = 64 * at + lowest_one(helped)
            helped &= helped - np.uint64(1)
            holds[user, group, piece >> 6] |= bit(piece)
            needs[user, piece >> 6] &= ~bit(piece)
            served[count] = user
            count += 1
    return count


@helper
def _fitting(holds: Array, needs: Array, user: int, group: int, word: int, served: Array, count: int) -> np.uint64:
    """One word of the pieces that `user` needs and all the served users hold."""
    fits, checked = needs[user, word], 0
    while fits and checked < count:
        fits &= holds[served[checked], group, word]
        checked += 1
    return np.uint64(fits)


@helper
def _dead_ends(
    state: tuple[Array, Array, Array], group_of: Array, item: int, common: Array, served: Array, count: int, most: int
) -> int:
    """How many common holders of `item`, up to `most`, need no piece that would still fit after it."""
    holds, holders, needs = state
    dead = 0
    for at in range(len(common)):
        users = common[at] & holders[item, at]
        while users and dead < most:
            user = 64 * at + lowest_one(users)
            users &= users - np.uint64(1)
            word = 0
            while word < holds.shape[2] and not _fitting(holds, needs, user, group_of[user], word, served, count):
                word += 1
            dead += word == holds.shape[2]
    return dead


@helper
def _best_addition(
    state: tuple[Array, Array, Array],
    group_of: Array,
    members: Array,
    levels: Array,
    common: Array,
    served: Array,
    count: int,
    turn: int,
) -> int:
    """The item that scores highest among those that fit the packet, or -1."""
    holds, holders, needs = state
    words, open_users = holds.shape[2], 0
    for at in range(len(common)):
        open_users += count_ones(common[at])
    best, best_score = -1, -(1 << 60)
    for at in range(len(common)):
        users = common[at]
        while users:
            user = 64 * at + lowest_one(users)
            users &= users - np.uint64(1)
            group, looks, word = group_of[user], 1 + _LOOKS // (open_users * len(common)), turn % words
            served[count] = user
            for _ in range(words):
                word = word + 1 if word + 1 < words else 0
                fits = _fitting(holds, needs, user, group, word, served, count)
                while fits and looks:
                    item = 64 * (group * words + word) + lowest_one(fits)
                    fits &= fits - np.uint64(1)
                    looks -= 1
                    score, part = -_HOLDER * levels[item], 0
                    while part < len(common):
                        wanting = members[group, part] & ~holders[item, part]
                        score += _SERVED * count_ones(wanting & common[part])
                        score += _LEFT_OVER * min(1, count_ones(wanting & ~common[part]))
                        score += _KEPT * count_ones(holders[item, part] & common[part])
                        part += 1
                    if score > best_score:
                        margin = min(score - best_score, 1 << 30) // _KEPT + 1
                        score -= _KEPT * _dead_ends(state, group_of, item, common, served, count + 1, margin)
                    if score > best_score:
                        best, best_score = item, score
                if not looks:
                    break
    return best


@kernel
def _cover(
    state: tuple[Array, Array, Array],
    group_of: Array,
    members: Array,
    levels: Array,
    seeds: Array,
    due: Array,
    room: int,
) -> tuple[Array, Array]:
    holds, holders, _ = state
    starts, items = np.zeros(len(seeds) + 1, np.int64), np.empty(room, np.int64)
    common, served = np.empty(len(due), np.uint64), np.empty(len(holds), np.int64)
    packets, terms = 0, 0
    for seed in seeds:
        lacking = np.uint64(0)
        for at in range(len(due)):
            lacking |= due[at] & members[seed // (64 * holds.shape[2]), at] & ~holders[seed, at]
            common[at] = ~np.uint64(0)
        if lacking:
            item, count = seed, 0
            while item >= 0:
                items[terms] = item
                terms += 1
                count = _serve(state, item, members, common, served, count)
                item = _best_addition(state, group_of, members, levels, common, served, count, terms)
            packets += 1
            starts[packets] = terms
    return starts[: packets + 1], items[:terms]
