"""The packet that greedy delivery is growing, the items that fit it, and their scores."""

from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import bit, without_lowest
from emulator.kernels.jit import helper
from emulator.kernels.lanes import LANES, load, occupied, ones_in, store
from emulator.kernels.machine import count_ones, lowest_one
from emulator.schemes.decentralized.slab import Slab, words_of

# An item's score, with weights found by trial at N = 30, K = 50. It gains for each user served, and for
# each common holder for whom a further piece would still fit. It gains if someone is left wanting it, since
# such remainders fill later packets well. It loses for each holder: much-held pieces are easy to place later.
SERVED, KEPT, LEFT_OVER, HOLDER = 30, 20, 8, 6

# Unsigned indices need no test for a negative one, which shows in these innermost loops.
_index = np.uint64


class Packet(NamedTuple):
    """A common user holds all items so far, so that one more could serve it. It is a taker if some piece fits it.

    A piece fits a user who needs it, if all the served users hold it. A taker is a dead end for another if no piece
    would fit it once the other is served too. A set of users has `user_words` words.
    """

    user_words: int
    is_narrow: bool  # This says that every file has one word of pieces.
    is_one_block: bool  # This says that none has more than `LANES`.
    common: Array
    idle: Array  # A set bit marks a common user who is no taker.
    served: Array  # This lists the users who gain a piece from the packet. Its length is passed beside it.
    takers: Array  # So is the length of this list, which is in rising order.
    fits: Array  # [user, word of its own file]
    counts: Array  # This counts the pieces that fit each user, unless the slab is narrow.
    checked: Array  # For each taker, a set bit marks a common user who is known to be a dead end for it, or not to be.
    dead_ends: Array  # For each taker, a set bit marks a known dead end or an idle user.


@helper
def find_takers(slab: Slab, packet: Packet, served: int) -> int:
    """Work out what fits each common user, and return how many takers there are."""
    takers = 0
    for part in range(packet.user_words):
        users, idle = packet.common[_index(part)], np.uint64(0)
        while users:
            user, users = 64 * part + lowest_one(users), without_lowest(users)
            is_taker = _find_fits(slab, packet, served, user)
            packet.takers[_index(takers)], takers = user, takers + is_taker
            idle |= bit(user) * np.uint64(not is_taker)
        packet.idle[_index(part)] = idle
    return takers


@helper
def _find_fits(slab: Slab, packet: Packet, served: int, user: int) -> bool:
    start = first_word(slab, packet, user)
    if packet.is_narrow:
        fitting = slab.needs[_index(user), 0]
        for nth in range(served):
            fitting &= slab.holds[_index(packet.served[nth]), _index(start)]
        packet.fits[_index(user), 0] = fitting
        return bool(fitting)
    count = 0
    for word in range(0, block_words(slab, packet, user), LANES):
        fits = load(slab.needs, user * slab.needs.shape[1] + word)
        for nth in range(served):
            fits &= load(slab.holds, packet.served[nth] * slab.holds.shape[1] + start + word)
        store(packet.fits, user * slab.needs.shape[1] + word, fits)
        count += ones_in(fits)
    packet.counts[_index(user)] = count
    return count > 0


@helper
def block_words(slab: Slab, packet: Packet, user: int) -> int:
    """Return how many words of the user's file to go through, `LANES` at a time."""
    return LANES if packet.is_one_block else words_of(slab, user)


@helper
def first_word(slab: Slab, packet: Packet, user: int) -> int:
    group = slab.group_of[_index(user)]
    return int(group if packet.is_narrow else slab.starts[_index(group)])


@helper
def is_dead_end(slab: Slab, packet: Packet, user: int, other: int) -> bool:
    """Say whether nothing would fit `other` once `user` is served."""
    start = first_word(slab, packet, other)
    if packet.is_narrow:
        return not packet.fits[_index(other), 0] & slab.holds[_index(user), _index(start)]
    fits, held, word = other * slab.needs.shape[1], user * slab.holds.shape[1] + start, 0
    while True:
        found, word = occupied(load(packet.fits, fits + word) & load(slab.holds, held + word)), word + LANES
        if word >= block_words(slab, packet, other) or found:
            return not found


@helper
def forget_dead_ends(packet: Packet, taker: int) -> None:
    for part in range(packet.user_words):
        at = _index(taker * packet.user_words + part)
        packet.checked[at] = packet.dead_ends[at] = packet.idle[_index(part)]


@helper
def hopeful_score(slab: Slab, packet: Packet, taker: int, group: int, item: int) -> int:
    """Score an item as if a further piece would fit for every common holder that is no known dead end."""
    words, score = _index(packet.user_words), -HOLDER * slab.levels[_index(item)]
    at_item, at_group, at_taker = _index(item) * words, _index(group) * words, _index(taker) * words
    for part in range(words):
        common, holders = packet.common[part], slab.holders[at_item + part]
        score += KEPT * count_ones(holders & common & ~packet.dead_ends[at_taker + part])
        if packet.user_words == 1 or slab.members[at_group + part]:
            wanting = slab.members[at_group + part] & ~holders
            score += SERVED * count_ones(wanting & common) + LEFT_OVER * (wanting & ~common != 0)
    return int(score)


@helper
def new_dead_ends(slab: Slab, packet: Packet, taker: int, item: int) -> int:
    """Check the item's common holders that are still unchecked, and count the dead ends among them."""
    dead, user = 0, packet.takers[_index(taker)]
    for part in range(packet.user_words):
        at, holders = _index(taker * packet.user_words + part), slab.holders[_index(item * packet.user_words + part)]
        others = packet.common[_index(part)] & holders & ~packet.checked[at]
        packet.checked[at] |= others
        while others:
            other, others = 64 * part + lowest_one(others), without_lowest(others)
            is_dead = is_dead_end(slab, packet, user, other)
            packet.dead_ends[at] |= bit(other) * np.uint64(is_dead)
            dead += is_dead
    return dead
