"""Greedy delivery: grow each packet for as long as everyone it serves can decode it at once."""

from typing import NamedTuple

import numpy as np

from emulator.coding.jit import helper, kernel
from emulator.coding.machine import count_ones, lowest_one
from emulator.coding.rows import Array, Rows
from emulator.coding.threads import each
from emulator.schemes.decentralized.bitsets import bit, to_words, without_lowest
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


class _Slab(NamedTuple):
    """Who has what, in one stretch of the requested files. An item is a piece of a group's file.

    Item numbers are (group · words + word) · 64 + bit.
    """

    holds: Array  # [user, group]: the set of pieces that the user has
    holders: Array  # [item]: the set of users who have it
    needs: Array  # [user]: the set of pieces of its own file that it still lacks
    levels: Array  # [item]: how many had it at the start
    members: Array  # [group]: the set of users who want its file
    group_of: Array  # [user]


class _Packet(NamedTuple):
    """The packet that is being grown."""

    common: Array  # the set of users who hold all its items, so that one more item could serve them
    served: Array  # a list of the users who gain a piece from it; its length is passed beside it


def greedy(groups: Groups, holds: Array, filled: Array, pieces: int, due: Array) -> Rows:
    """Packets that complete the `due` users, and help the others on the way. Updates `holds`."""
    due_users = to_words(due)

    def cover(first: int) -> Rows:
        words = slice(first, first + _SLAB_WORDS)
        held = np.ascontiguousarray(holds[:, :, words])
        span = 64 * held.shape[2]
        real = np.clip(filled[groups.files] - 64 * first, 0, span)
        slab = _Slab(held, holders_of(held, span), *_empty_tables(held), groups.of)
        starts, items = _cover(slab, _survey(slab, real, due), due_users)
        holds[:, :, words] = held
        group, piece = np.divmod(items, span)
        return Rows(starts, groups.files[group] * pieces + 64 * first + piece)

    return Rows.join(each(cover, range(0, holds.shape[2], _SLAB_WORDS)))


def _empty_tables(holds: Array) -> tuple[Array, Array, Array]:
    """A slab's `needs`, `levels` and `members`."""
    users, groups, words = holds.shape
    return (
        np.zeros((users, words), np.uint64),
        np.zeros(groups * words * 64, np.int64),
        np.zeros((groups, -(-users // 64)), np.uint64),
    )


@kernel
def _survey(slab: _Slab, real: Array, due: Array) -> Array:
    """Fill the slab's tables. `real` is how many pieces each group's file has here.

    Returns the items that may open a packet: those of the due users' files, the least held first. Among equals the
    files take turns, or the last ones would be left with nothing to combine with.
    """
    users, groups, words = slab.holds.shape
    is_due = np.zeros(groups, np.bool_)
    for user in range(users):
        group = slab.group_of[user]
        slab.members[group, user >> 6] |= bit(user)
        is_due[group] |= due[user]
        for word in range(words):
            exists = ~np.uint64(0) if real[group] >= 64 * (word + 1) else bit(real[group]) - np.uint64(1)
            slab.needs[user, word] = (
                exists & ~slab.holds[user, group, word] if real[group] > 64 * word else np.uint64(0)
            )
    next_place = np.zeros(users + 2, np.int64)  # by level, as in a counting sort
    for group in range(groups):
        for item in range(64 * words * group, 64 * words * group + real[group]):
            for word in range(slab.holders.shape[1]):
                slab.levels[item] += count_ones(slab.holders[item, word])
            next_place[slab.levels[item] + 1] += is_due[group]
    for level in range(users + 1):
        next_place[level + 1] += next_place[level]
    openers = np.empty(next_place[-1], np.int64)
    for piece in range(64 * words):
        for group in range(groups):
            if is_due[group] and piece < real[group]:
                item = 64 * words * group + piece
                openers[next_place[slab.levels[item]]] = item
                next_place[slab.levels[item]] += 1
    return openers


@kernel
def _cover(slab: _Slab, openers: Array, due: Array) -> tuple[Array, Array]:
    """Open a packet with each item that a due user still lacks, and grow it. Returns the packets as rows of items."""
    most_terms = 0
    for user in range(len(slab.needs)):
        for word in range(slab.needs.shape[1]):
            most_terms += count_ones(slab.needs[user, word])
    starts, items = np.zeros(len(openers) + 1, np.int64), np.empty(most_terms, np.int64)
    packet = _Packet(np.empty(len(due), np.uint64), np.empty(len(slab.holds), np.int64))
    packets, terms = 0, 0
    for item in openers:
        if not _is_lacked(slab, item, due):
            continue
        for word in range(len(due)):
            packet.common[word] = ~np.uint64(0)
        served = 0
        while item >= 0:
            items[terms] = item
            terms += 1
            served = _add(slab, packet, served, item)
            item = _best_addition(slab, packet, served, terms)
        packets += 1
        starts[packets] = terms
    return starts[: packets + 1], items[:terms]


@helper
def _is_lacked(slab: _Slab, item: int, users: Array) -> bool:
    group, lacking = item // (64 * slab.holds.shape[2]), np.uint64(0)
    for word in range(len(users)):
        lacking |= users[word] & slab.members[group, word] & ~slab.holders[item, word]
    return bool(lacking)


@helper
def _add(slab: _Slab, packet: _Packet, served: int, item: int) -> int:
    """The item serves those who want it and hold all that came before it. Returns how many are now served."""
    group, piece = divmod(item, 64 * slab.holds.shape[2])
    for word in range(len(packet.common)):
        helped = packet.common[word] & slab.members[group, word] & ~slab.holders[item, word]
        packet.common[word] &= slab.holders[item, word]
        slab.holders[item, word] |= helped
        while helped:
            user = 64 * word + lowest_one(helped)
            helped = without_lowest(helped)
            slab.holds[user, group, piece >> 6] |= bit(piece)
            slab.needs[user, piece >> 6] &= ~bit(piece)
            packet.served[served] = user
            served += 1
    return served


@helper
def _best_addition(slab: _Slab, packet: _Packet, served: int, turn: int) -> int:
    """The item that scores highest among those that fit the packet, or -1."""
    open_users = 0
    for word in range(len(packet.common)):
        open_users += count_ones(packet.common[word])
    best, best_score = -1, -(1 << 60)
    for word in range(len(packet.common)):
        users = packet.common[word]
        while users:
            packet.served[served] = 64 * word + lowest_one(users)
            users = without_lowest(users)
            looks = 1 + _LOOKS // (open_users * len(packet.common))
            best, best_score = _best_for_next_user(slab, packet, served, looks, turn, best, best_score)
    return best


@helper
def _best_for_next_user(
    slab: _Slab, packet: _Packet, served: int, looks: int, turn: int, best: int, best_score: int
) -> tuple[int, int]:
    """Try to beat `best` with `looks` of the pieces that fit the user after the served ones.

    The search starts at another word each turn, so that all parts of a file are used up alike.
    """
    user, words = packet.served[served], slab.holds.shape[2]
    group, word = slab.group_of[user], turn % words
    for _ in range(words):
        word = word + 1 if word + 1 < words else 0
        fits = _fitting(slab, packet, served, user, word)
        while fits and looks:
            item = 64 * (group * words + word) + lowest_one(fits)
            fits = without_lowest(fits)
            looks -= 1
            score = _hopeful_score(slab, packet, group, item)
            if score > best_score:
                enough_to_lose = min(score - best_score, 1 << 30) // _KEPT + 1
                score -= _KEPT * _dead_ends(slab, packet, served + 1, item, enough_to_lose)
            if score > best_score:
                best, best_score = item, score
        if not looks:
            break
    return best, best_score


@helper
def _fitting(slab: _Slab, packet: _Packet, served: int, user: int, word: int) -> np.uint64:
    """One word of the pieces that `user` needs and all the served users hold."""
    fits, group, checked = slab.needs[user, word], slab.group_of[user], 0
    while fits and checked < served:
        fits &= slab.holds[packet.served[checked], group, word]
        checked += 1
    return np.uint64(fits)


@helper
def _hopeful_score(slab: _Slab, packet: _Packet, group: int, item: int) -> int:
    """As if a further piece would fit for every common holder. `_dead_ends`, which is slower, corrects that."""
    score, word = -_HOLDER * slab.levels[item], 0
    while word < len(packet.common):  # a for loop would be vectorised, which slows the usual case of one word
        common, holders = packet.common[word], slab.holders[item, word]
        wanting = slab.members[group, word] & ~holders
        score += _SERVED * count_ones(wanting & common)
        score += _LEFT_OVER * min(1, count_ones(wanting & ~common))
        score += _KEPT * count_ones(holders & common)
        word += 1
    return int(score)


@helper
def _dead_ends(slab: _Slab, packet: _Packet, served: int, item: int, most: int) -> int:
    """How many common holders of `item`, up to `most`, need no piece that would still fit after it."""
    dead, words = 0, slab.holds.shape[2]
    for at in range(len(packet.common)):
        users = packet.common[at] & slab.holders[item, at]
        while users and dead < most:
            user, word = 64 * at + lowest_one(users), 0
            users = without_lowest(users)
            while word < words and not _fitting(slab, packet, served, user, word):
                word += 1
            dead += word == words
    return dead
