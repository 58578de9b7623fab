"""Greedy delivery: grow each packet for as long as everyone it serves can decode it at once."""

import numpy as np

from emulator.coding.rows import Rows
from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import aligned_zeros, below, bit, without_lowest
from emulator.kernels.borrowed import by_address
from emulator.kernels.jit import helper, inner, kernel
from emulator.kernels.lanes import LANES
from emulator.kernels.machine import count_ones, lowest_one
from emulator.kernels.threads import parallel_map
from emulator.schemes.decentralized.additions import MOST_TAKERS, Workspace, best_addition
from emulator.schemes.decentralized.ceilings import credits_of
from emulator.schemes.decentralized.holdings import Holdings, needs_of, words_for
from emulator.schemes.decentralized.packet import Packet
from emulator.schemes.decentralized.slab import SLAB_WORDS, Slab, openers_of, slab_of, words_of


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
        for word in range(words_of(slab, user)):
            most_terms += count_ones(slab.needs[user, word])
    starts, terms = np.zeros(len(openers) + 1, np.int64), np.empty(most_terms, np.int64)
    sets, lists = np.empty((2, words_for(users)), np.uint64), np.empty((3, users + 1), np.int64)
    fits, known = aligned_zeros(*slab.needs.shape), np.empty((2, users * words_for(users)), np.uint64)
    rest = sets[0], sets[1], lists[0], lists[1], fits, lists[2], known[0], known[1]
    blocks = np.empty((MOST_TAKERS * (slab.needs.shape[1] // LANES), 4), np.int64)
    space = Workspace(
        credits_of(slab, holdings.filled, first), aligned_zeros(*fits.shape), blocks, np.empty(LANES, np.uint64)
    )
    # All three branches do the same. But where a set has one word, the compiler sees that a loop over it has one turn.
    if slab.is_narrow:
        packets = _fill(slab, space, Packet(1, True, True, *rest), openers, due, starts, terms)
    elif users <= 64 and slab.words <= LANES:
        packets = _fill(slab, space, Packet(1, False, True, *rest), openers, due, starts, terms)
    else:
        packets = _fill(slab, space, Packet(words_for(users), False, False, *rest), openers, due, starts, terms)
    for user in range(users):
        for word in range(words_of(slab, user)):
            needs[user, first + word] = slab.needs[user, word]
    for i in range(starts[packets]):
        group = slab.group_at[terms[i] >> 6]
        terms[i] += holdings.files[group] * pieces + 64 * (first - slab.starts[group])
    return starts[: packets + 1], terms[: starts[packets]]


@helper
def _fill(slab: Slab, space: Workspace, packet: Packet, openers: Array, due: int, starts: Array, items: Array) -> int:
    """Open a packet with each item that a due user still lacks, and grow it. Return the number of packets."""
    slab, space, packet = by_address(slab), by_address(space), by_address(packet)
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
            item = best_addition(slab, packet, space, served, count)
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
def _add(slab: Slab, packet: Packet, served: int, item: int) -> int:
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
            slab.holds[user, word] |= bit(item)
            slab.needs[user, word - slab.starts[group]] &= ~bit(item)
            packet.served[served] = user
            served += 1
    return served
