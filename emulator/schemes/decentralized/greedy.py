"""Greedy delivery: grow each packet for as long as everyone it serves can decode it at once."""

from typing import NamedTuple

import numpy as np

from emulator.coding.rows import Rows
from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import below, bit, without_lowest
from emulator.kernels.jit import helper, inner, kernel
from emulator.kernels.machine import count_ones, lowest_one
from emulator.kernels.threads import parallel_map
from emulator.schemes.decentralized.holdings import Holdings, needs_of, words_for
from emulator.schemes.decentralized.slab import SLAB_WORDS, Slab, openers_of, slab_of

# About this many candidates are scored for each added piece.
_LOOKS = 2048
# A candidate's score, with weights found by trial at N = 30, K = 50. It gains for each user served, and for
# each common holder for whom a further piece would still fit. It gains if someone is left wanting it, since
# such remainders fill later packets well. It loses for each holder: much-held pieces are easy to place later.
_SERVED, _KEPT, _LEFT_OVER, _HOLDER = 30, 20, 8, 6


class _Packet(NamedTuple):
    """A `_Packet` is the XOR that is being grown. Its sets of users have `user_words` words."""

    user_words: int
    is_narrow: bool  # This says that every file has one word of pieces.
    common: Array  # A set bit marks a user who holds all items so far, so that one more item could serve it.
    served: Array  # This lists the users who gain a piece from the packet. Its length is passed beside it.
    # While one more user is tried, these mark the common users who have been looked at, and those whom nothing fits.
    checked: Array
    dead_ends: Array


def greedy(holdings: Holdings, pieces: int) -> Rows:
    """Return packets that complete all users, for files that are cut into `pieces`."""
    words, users = -(-pieces // 64), len(holdings.group_of)
    needs = needs_of(holdings, words)
    slabs = parallel_map(lambda first: _cover(holdings, needs, first, users, pieces), range(0, words, SLAB_WORDS))
    return Rows.join(Rows(*each_slab) for each_slab in slabs)


@inner
def greedy_for_due(holdings: Holdings, needs: Array, due: int, pieces: int) -> tuple[Array, Array]:
    """Return the counts and terms of packets that complete the first `due` users, and help the others on the way.

    What the users gain leaves their `needs`.
    """
    slabs = [_cover(holdings, needs, first, due, pieces) for first in range(0, needs.shape[1], SLAB_WORDS)]
    packets = listed = 0
    for starts, own in slabs:
        packets, listed = packets + len(starts) - 1, listed + len(own)
    counts, terms, packets, listed = np.empty(packets, np.int64), np.empty(listed, np.int64), 0, 0
    for starts, own in slabs:
        for packet in range(len(starts) - 1):
            counts[packets], packets = starts[packet + 1] - starts[packet], packets + 1
        for term in own:
            terms[listed], listed = term, listed + 1
    return counts, terms


@kernel
def _cover(holdings: Holdings, needs: Array, first: int, due: int, pieces: int) -> tuple[Array, Array]:
    """Plan the slab from word `first` on, and return where each packet starts, and the terms."""
    slab, most_terms = slab_of(holdings, needs, first), 0
    openers, users = openers_of(slab, due), len(slab.group_of)
    for user in range(users):
        for word in range(_words_of(slab, user)):
            most_terms += count_ones(slab.needs[user, word])
    starts, terms = np.zeros(len(openers) + 1, np.int64), np.empty(most_terms, np.int64)
    sets, served = np.empty((3, words_for(users)), np.uint64), np.empty(users, np.int64)
    rest = sets[0], served, sets[1], sets[2]
    # All three branches do the same. But where a set has one word, the compiler sees that a loop over it has one turn.
    if users <= 64 and slab.needs.shape[1] == 1 and len(slab.group_at) == len(holdings.files):
        packets = _fill(slab, _Packet(1, True, *rest), openers, due, starts, terms)
    elif users <= 64:
        packets = _fill(slab, _Packet(1, False, *rest), openers, due, starts, terms)
    else:
        packets = _fill(slab, _Packet(words_for(users), False, *rest), openers, due, starts, terms)
    for user in range(users):
        for word in range(_words_of(slab, user)):
            needs[user, first + word] = slab.needs[user, word]
    for i in range(starts[packets]):
        group = slab.group_at[terms[i] >> 6]
        terms[i] += holdings.files[group] * pieces + 64 * (first - slab.starts[group])
    return starts[: packets + 1], terms[: starts[packets]]


@helper
def _words_of(slab: Slab, user: int) -> int:
    return int(slab.starts[slab.group_of[user] + 1] - slab.starts[slab.group_of[user]])


@helper
def _fill(slab: Slab, packet: _Packet, openers: Array, due: int, starts: Array, items: Array) -> int:
    """Open a packet with each item that a due user still lacks, and grow it. Return the number of packets."""
    packets, count = 0, 0
    for item in openers:
        if not _is_lacked(slab, packet.user_words, item, due):
            continue
        for part in range(packet.user_words):
            packet.common[part] = ~np.uint64(0)
        served = 0
        while item >= 0:
            items[count] = item
            count += 1
            served = _add(slab, packet, served, item)
            item = _best_addition(slab, packet, served, count)
        packets += 1
        starts[packets] = count
    return packets


@helper
def _is_lacked(slab: Slab, user_words: int, item: int, due: int) -> bool:
    group, lacking = slab.group_at[item >> 6], np.uint64(0)
    for part in range(user_words):
        wanting = slab.members[group * user_words + part] & ~slab.holders[item * user_words + part]
        lacking |= wanting & below(due - 64 * part)
    return bool(lacking)


@helper
def _add(slab: Slab, packet: _Packet, served: int, item: int) -> int:
    """Add an item, which serves those who want it and hold all items before it. Return how many are now served."""
    word, group = item >> 6, slab.group_at[item >> 6]
    for part in range(packet.user_words):
        holders = slab.holders[item * packet.user_words + part]
        helped = packet.common[part] & slab.members[group * packet.user_words + part] & ~holders
        packet.common[part] &= holders
        slab.holders[item * packet.user_words + part] |= helped
        while helped:
            user = 64 * part + lowest_one(helped)
            helped = without_lowest(helped)
            slab.holds[word, user] |= bit(item)
            slab.needs[user, word - slab.starts[group]] &= ~bit(item)
            packet.served[served] = user
            served += 1
    return served


@helper
def _best_addition(slab: Slab, packet: _Packet, served: int, turn: int) -> int:
    """Return the item that scores highest among those that fit the packet, or -1."""
    open_users = 0
    for part in range(packet.user_words):
        open_users += count_ones(packet.common[part])
    best, best_score = -1, -(1 << 60)
    if not open_users:
        return best
    looks = 1 + _LOOKS // (open_users * packet.user_words)
    # The search starts at another word each turn, so that all parts of a file are used up alike.
    first = 0 if packet.is_narrow else (turn + 1) % slab.needs.shape[1]
    for part in range(packet.user_words):
        users = packet.common[part]
        while users:
            packet.served[served] = 64 * part + lowest_one(users)
            users = without_lowest(users)
            best, best_score = _best_for_next_user(slab, packet, served, looks, first, best, best_score)
    return best


@helper
def _best_for_next_user(
    slab: Slab, packet: _Packet, served: int, looks: int, first: int, best: int, best_score: int
) -> tuple[int, int]:
    """Try to beat `best` with `looks` of the pieces that fit the user after the served ones."""
    user = packet.served[served]
    group, words = slab.group_of[user], 1 if packet.is_narrow else _words_of(slab, user)
    for part in range(packet.user_words):
        packet.checked[part] = packet.dead_ends[part] = 0
    word = first if first < words else 0
    for _ in range(words):
        fits, first_item = _fitting(slab, packet, served, user, word), 64 * (slab.starts[group] + word)
        while fits and looks:
            item = first_item + lowest_one(fits)
            fits = without_lowest(fits)
            looks -= 1
            score = _hopeful_score(slab, packet, group, item)
            if score > best_score:
                score -= _KEPT * _new_dead_ends(slab, packet, served + 1, item)
            if score > best_score:
                best, best_score = item, score
        if not looks:
            break
        word = word + 1 if word + 1 < words else 0
    return best, best_score


@helper
def _fitting(slab: Slab, packet: _Packet, served: int, user: int, word: int) -> np.uint64:
    """Return one word of the pieces that `user` needs and all the served users hold."""
    fits, at, checked = slab.needs[user, word], slab.starts[slab.group_of[user]] + word, 0
    while fits and checked < served:
        fits &= slab.holds[at, packet.served[checked]]
        checked += 1
    return np.uint64(fits)


@helper
def _hopeful_score(slab: Slab, packet: _Packet, group: int, item: int) -> int:
    """Score an item as if a further piece would fit for every common holder that is no known dead end."""
    # Unsigned indices need no test for a negative one, which shows in this innermost loop.
    at_item, at_group = np.uint64(item * packet.user_words), np.uint64(group * packet.user_words)
    score, part = -_HOLDER * slab.levels[np.uint64(item)], np.uint64(0)
    while part < np.uint64(packet.user_words):  # A for loop would be vectorised, which slows a loop of few turns.
        common, holders = packet.common[part], slab.holders[at_item + part]
        score += _KEPT * count_ones(holders & common & ~packet.dead_ends[part])
        if packet.user_words == 1 or slab.members[at_group + part]:
            wanting = slab.members[at_group + part] & ~holders
            score += _SERVED * count_ones(wanting & common) + _LEFT_OVER * (wanting & ~common != 0)
        part += np.uint64(1)
    return int(score)


@helper
def _new_dead_ends(slab: Slab, packet: _Packet, served: int, item: int) -> int:
    """Check the item's common holders that are still unchecked, and count those for whom no piece would fit."""
    dead = 0
    for part in range(packet.user_words):
        users = packet.common[part] & slab.holders[item * packet.user_words + part] & ~packet.checked[part]
        packet.checked[part] |= users
        while users:
            user, word = 64 * part + lowest_one(users), 0
            users, words = without_lowest(users), 1 if packet.is_narrow else _words_of(slab, user)
            while word < words and not _fitting(slab, packet, served, user, word):
                word += 1
            packet.dead_ends[part] |= bit(user) * np.uint64(word == words)
            dead += word == words
    return dead
