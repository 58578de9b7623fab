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
_SLAB_WORDS = 256
# About how many candidates are scored for each added piece.
_LOOKS = 4096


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
        seeds = (due_groups[:, None] * span + np.arange(span))[
            64 * first + np.arange(span) < filled[groups.files[due_groups], None]
        ]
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
    """The item that serves most users and keeps most holders in common, or -1."""
    holds, holders, needs = state
    words, open_users = holds.shape[2], 0
    for at in range(len(common)):
        open_users += count_ones(common[at])
    best, best_score = -1, -1
    for at in range(len(common)):
        users = common[at]
        while users:
            user = 64 * at + lowest_one(users)
            users &= users - np.uint64(1)
            group, looks, word = group_of[user], 1 + _LOOKS // (open_users * len(common)), turn % words
            for _ in range(words):
                word = word + 1 if word + 1 < words else 0
                fits, checked = needs[user, word], 0
                while fits and checked < count:
                    fits &= holds[served[checked], group, word]
                    checked += 1
                while fits and looks:
                    item = 64 * (group * words + word) + lowest_one(fits)
                    fits &= fits - np.uint64(1)
                    looks -= 1
                    helped, kept, part = 0, 0, 0
                    while part < len(common):
                        helped += count_ones(common[part] & members[group, part] & ~holders[item, part])
                        kept += count_ones(common[part] & holders[item, part])
                        part += 1
                    # Among equals, spend the piece that few hold: the others are easier to place later.
                    score = (helped << 42) + (kept << 21) - levels[item]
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
