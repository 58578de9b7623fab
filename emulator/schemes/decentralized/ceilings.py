"""Upper bounds on items' scores, for 1,024 pieces at once. A tally adds each piece's common holders to its credit."""

from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import bit
from emulator.kernels.jit import helper, inner, vectorized
from emulator.kernels.lanes import Lanes, load
from emulator.kernels.machine import count_ones
from emulator.kernels.tallies import STORED_DIGITS, Tally, tally_from, with_both
from emulator.schemes.decentralized.packet import HOLDER, KEPT, LEFT_OVER, SERVED, Packet, is_dead_end
from emulator.schemes.decentralized.slab import Slab

# A tally counts in halves, and each half stands for so much of a score.
HALF = KEPT // 2
_MOST_CREDIT = (1 << STORED_DIGITS) - 1
_FEW_FITS = 12
_index = np.uint64


class Credits(NamedTuple):
    """An item's level adds at most `floors[group]` + `HALF` · credit to its score."""

    floors: Array
    digits: Array  # [binary digit, word]


@inner
def credits_of(slab: Slab, filled: Array, first: int) -> Credits:
    """The least held pieces of each file get the most credit. Files of one word have too few to need any."""
    floors, digits = np.empty(len(filled), np.int64), np.zeros((STORED_DIGITS, slab.holds.shape[1]), np.uint64)
    for group in range(len(filled) if slab.words > 1 else 0):
        start, end = slab.starts[group], slab.starts[group + 1]
        levels = slab.levels[64 * start : 64 * end]
        lowest = _write_credits(levels, min(filled[group] - 64 * first, len(levels)), digits, start)
        floors[group] = -HOLDER * lowest - HALF * _MOST_CREDIT
    return Credits(floors, digits)


@vectorized
def _write_credits(levels: Array, pieces: int, digits: Array, start: int) -> int:
    """Write the digits for one file, from word `start` on, and return the lowest level among its `pieces`."""
    lowest, eights = np.int32(1 << 24), np.empty(len(levels) >> 3, np.uint64)
    for piece in range(pieces):
        lowest = min(lowest, levels[piece])
    credits = eights.view(np.uint8)
    for piece in range(len(levels)):
        above = np.uint16(min(max(levels[piece] - lowest, 0), 0xFF))
        credits[piece] = max(_MOST_CREDIT - int(np.uint16(HOLDER * above) // np.uint16(HALF)), 0)
    for digit in range(STORED_DIGITS):
        row = digits[digit, start:].view(np.uint8)
        for eighth in range(len(eights)):
            row[eighth] = _lowest_bits(eights[eighth] >> np.uint64(digit))
    return int(lowest)


@helper
def _lowest_bits(eight_bytes: np.uint64) -> np.uint64:
    """Gather each byte's lowest bit. The product moves the eight of them side by side into the top byte."""
    return (eight_bytes & np.uint64(0x0101010101010101)) * np.uint64(0x0102040810204080) >> np.uint64(56)


@helper
def find_dead_ends(slab: Slab, packet: Packet, takers: int) -> None:
    """Check the takers whom few pieces fit. Any other is seldom a dead end, and is checked only if that matters."""
    for nth in range(takers):
        other = packet.takers[_index(nth)]
        for taker in range(takers if packet.counts[_index(other)] <= _FEW_FITS else 0):
            at = _index(taker * packet.user_words + _part(packet, other))
            is_dead = is_dead_end(slab, packet, packet.takers[_index(taker)], other)
            packet.checked[at] |= bit(other)
            packet.dead_ends[at] |= bit(other) * np.uint64(is_dead)


@helper
def tally_of(slab: Slab, credits: Credits, packet: Packet, taker: int, takers: int, word: int) -> Tally:
    """Tally the pieces from this word on. A taker's known dead ends do not count."""
    tally = tally_from(credits.digits, word)
    for nth in range(0, takers, 2):
        # The taker holds none of the pieces that fit it, so it can fill up the last pair.
        first, second = packet.takers[_index(nth)], packet.takers[_index(nth + 1 if nth + 1 < takers else taker)]
        tally = with_both(tally, _kept(slab, packet, taker, first, word), _kept(slab, packet, taker, second, word))
    return tally


@helper
def _kept(slab: Slab, packet: Packet, taker: int, other: int, word: int) -> Lanes:
    """Return the pieces that `other` holds. For a dead end, the taker stands in."""
    is_dead = packet.dead_ends[_index(taker * packet.user_words + _part(packet, other))] & bit(other)
    return load(slab.holds, (packet.takers[_index(taker)] if is_dead else other) * slab.holds.shape[1] + word)


@helper
def _part(packet: Packet, user: int) -> int:
    return user >> 6 if packet.user_words > 1 else 0


@helper
def beside_the_tally(slab: Slab, credits: Credits, packet: Packet, group: int) -> int:
    """Return the most that an item of this group scores beside its tally."""
    most = credits.floors[_index(group)]
    for part in range(packet.user_words):
        members, common = slab.members[_index(group * packet.user_words + part)], packet.common[_index(part)]
        most += SERVED * count_ones(members & common) + LEFT_OVER * (members & ~common != 0)
    return int(most)
