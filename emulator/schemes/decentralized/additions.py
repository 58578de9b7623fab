"""The item that greedy delivery adds to a packet next: of those that fit, the one with the highest score.

With a thousand pieces to a file, about as many items fit, and few of them are scored. The pieces that fit each taker
are cut into blocks of 1,024, and each block gets a ceiling. The block with the highest goes first, and its best item
rules out nearly all the others. That changes no choice.
"""

from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import without_lowest
from emulator.kernels.jit import helper
from emulator.kernels.lanes import LANES, Lanes, in_all, load, occupied, store
from emulator.kernels.machine import count_ones, lowest_one
from emulator.kernels.tallies import at_least, highest
from emulator.schemes.decentralized.ceilings import HALF, Credits, beside_the_tally, find_dead_ends, tally_of
from emulator.schemes.decentralized.packet import (
    KEPT,
    Packet,
    block_words,
    find_takers,
    first_word,
    forget_dead_ends,
    hopeful_score,
    new_dead_ends,
)
from emulator.schemes.decentralized.slab import SLAB_WORDS, Slab, words_of

# About this many of the items that fit are candidates.
_LOOKS = 2048
# Ceilings take the square of the takers. Beyond so many, each has so few candidates that all are scored.
MOST_TAKERS = 48
# A rank is a score times this, less the item's place in the search. So of equal scores, the first wins.
_PLACE_BITS = 36
_PLACES = 1 << _PLACE_BITS
_NO_RANK = -(1 << 62)
_index = np.uint64


class Workspace(NamedTuple):
    credits: Credits
    candidates: Array  # [user, word of its own file]
    blocks: Array  # Each row has a block's taker, its first word, and its highest tally and ceiling.
    lanes: Array


class _Best(NamedTuple):
    item: int
    rank: int


@helper
def best_addition(slab: Slab, packet: Packet, space: Workspace, served: int, turn: int) -> int:
    """Return the candidate that scores highest, or -1."""
    takers, common, best = find_takers(slab, packet, served), 0, _Best(-1, _NO_RANK)
    if not takers:
        return -1
    for part in range(packet.user_words):
        common += count_ones(packet.common[part])
    looks = 1 + _LOOKS // (common * packet.user_words)
    for taker in range(takers):
        forget_dead_ends(packet, taker)
    if packet.is_narrow:
        for taker in range(takers):
            user = _index(packet.takers[taker])
            best = _best_in_word(slab, packet, taker, 0, _first_of(packet.fits[user, 0], looks), 0, best)
        return best.item
    # The search starts at another word each turn, so that all parts of a file are used up alike.
    start, is_bounded = (turn + 1) % slab.words, slab.words > 1 and takers <= MOST_TAKERS
    blocks = leader = 0
    find_dead_ends(slab, packet, takers * is_bounded)
    for taker in range(takers):
        user = packet.takers[taker]
        _choose_candidates(slab, packet, space, user, start, looks)
        for word in range(0, block_words(slab, packet, user), LANES):
            candidates = load(space.candidates, user * slab.needs.shape[1] + word)
            if is_bounded:
                _note_block(slab, packet, space, blocks, taker, takers, word, candidates)
                leader = blocks if space.blocks[_index(blocks), 3] > space.blocks[_index(leader), 3] else leader
                blocks += 1
            else:
                best = _best_in_lanes(slab, packet, space, taker, word, candidates, start, best)
    for nth in range(-1, blocks if blocks else -1):
        block = space.blocks[_index(leader if nth < 0 else nth)]
        taker, word, top, ceiling = block[0], block[1], block[2], block[3]
        # The leader's highest are scored first. After that, a block is looked at only for what could beat the best.
        spare = 0 if nth < 0 else ceiling + (-best.rank >> _PLACE_BITS)
        if spare >= HALF * (nth == leader):
            least = top - spare // HALF
            user = packet.takers[_index(taker)]
            tally = tally_of(slab, space.credits, packet, taker, takers, first_word(slab, packet, user) + word)
            hopefuls = load(space.candidates, user * slab.needs.shape[1] + word) & at_least(tally, least)
            best = _best_in_lanes(slab, packet, space, taker, word, hopefuls, start, best)
    return best.item


@helper
def _choose_candidates(slab: Slab, packet: Packet, space: Workspace, user: int, start: int, looks: int) -> None:
    """Take the first `looks` of the pieces that fit the user."""
    row, words, are_few = user * slab.needs.shape[1], words_of(slab, user), packet.counts[_index(user)] <= looks
    for word in range(0, block_words(slab, packet, user), LANES):
        store(space.candidates, row + word, load(packet.fits, row + word) if are_few else in_all(0))
    word = start if start < words else 0
    while looks and not are_few:
        space.candidates[user, word] = _first_of(packet.fits[user, word], looks)
        looks, word = looks - count_ones(space.candidates[user, word]), word + 1 if word + 1 < words else 0


@helper
def _first_of(pieces: np.uint64, most: int) -> np.uint64:
    if count_ones(pieces) <= most:
        return pieces
    rest = pieces
    for _ in range(most):
        rest = without_lowest(rest)
    return pieces ^ rest


@helper
def _note_block(
    slab: Slab, packet: Packet, space: Workspace, row: int, taker: int, takers: int, word: int, candidates: Lanes
) -> None:
    group, block = slab.group_of[_index(packet.takers[_index(taker)])], space.blocks[_index(row)]
    top = highest(tally_of(slab, space.credits, packet, taker, takers, slab.starts[_index(group)] + word), candidates)
    block[0], block[1], block[2] = taker, word, top
    block[3] = beside_the_tally(slab, space.credits, packet, group) + HALF * top


@helper
def _best_in_lanes(
    slab: Slab, packet: Packet, space: Workspace, taker: int, first: int, pieces: Lanes, start: int, best: _Best
) -> _Best:
    lanes, start = occupied(pieces), start if start < words_of(slab, packet.takers[_index(taker)]) else 0
    store(space.lanes, 0, pieces)
    while lanes:
        lane, lanes = lowest_one(lanes), without_lowest(lanes)
        nth = (first + lane - start) % SLAB_WORDS
        best = _best_in_word(slab, packet, taker, first + lane, space.lanes[_index(lane)], nth, best)
    return best


@helper
def _best_in_word(slab: Slab, packet: Packet, taker: int, word: int, pieces: np.uint64, nth: int, best: _Best) -> _Best:
    """Score some pieces of a word of the taker's file, which comes `nth` in the search."""
    user = packet.takers[_index(taker)]
    group, first_item = slab.group_of[_index(user)], 64 * (first_word(slab, packet, user) + word)
    while pieces:
        piece, pieces = lowest_one(pieces), without_lowest(pieces)
        place = 64 * (SLAB_WORDS * taker + nth) + piece
        rank = _PLACES * hopeful_score(slab, packet, taker, group, first_item + piece) - place
        if rank > best.rank:
            rank -= _PLACES * KEPT * new_dead_ends(slab, packet, taker, first_item + piece)
        if rank > best.rank:
            best = _Best(first_item + piece, rank)
    return best
