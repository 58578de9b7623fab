"""Balanced delivery: a piece that S holds may stand in for any subset of S.

From the top level down, every t-set gets the same number of slots, so `yma`'s XORs need next to no padding.
"""

from functools import cache
from math import comb

import numpy as np

from emulator.coding.draws import draw_below
from emulator.coding.jit import helper, kernel
from emulator.coding.machine import lowest_one
from emulator.coding.rows import Array, Plan
from emulator.schemes.decentralized.man import dec_yma
from emulator.schemes.decentralized.placement import to_words
from emulator.schemes.decentralized.subfiles import Subfiles
from emulator.schemes.subsets import Subsets

# A piece with more subsets than this looks at a random sample of them.
_MOST_LOOKS = 48


def balanced(subfiles: Subfiles) -> Plan:
    k, e = subfiles.users, len(subfiles.groups)
    stand_ins = np.zeros_like(subfiles.holders)
    everyone = subfiles.levels == k
    stand_ins[everyone] = subfiles.holders[everyone]
    items = np.flatnonzero(subfiles.real & ~everyone)
    items = items[np.lexsort((subfiles.levels[items], items // subfiles.pieces))]
    levels = _usable_levels(k, subfiles.pieces)
    for level, below in zip(levels, [*levels[1:], 0], strict=False):
        eligible = items[subfiles.levels[items] >= level]
        if not len(eligible):
            continue
        sets = Subsets(k, level)
        # In packets: what a piece costs if it is passed down, and what a slot in every set costs here.
        passed = (comb(k, below + 1) - comb(k - e, below + 1)) / comb(k, below) / e
        ranks = _fill_best(subfiles, eligible, sets, passed, comb(k, level + 1) - comb(k - e, level + 1))
        members = np.zeros((sets.count, k), np.bool_)
        members[np.arange(sets.count)[:, None], sets.members] = True
        stand_ins[eligible[ranks >= 0]] = to_words(members)[ranks[ranks >= 0]]
        items = np.setdiff1d(items, eligible[ranks >= 0], assume_unique=True)
    return dec_yma(Subfiles(subfiles.grid, subfiles.groups, stand_ins), "balanced")


def _usable_levels(users: int, pieces: int) -> list[int]:
    """From the top down, the levels with few enough sets that a file might fill a slot in each."""
    low = next((t for t in range(1, users // 2 + 1) if comb(users, t) > 2 * pieces), users)
    return [t for t in range(users - 1, 0, -1) if min(t, users - t) < low]


def _fill_best(subfiles: Subfiles, items: Array, sets: Subsets, passed: float, slot_cost: int) -> Array:
    """Each item's set, or -1, with the number of slots that saves most. The saving is concave in it."""

    @cache
    def fill(slots: int) -> tuple[float, Array]:
        ranks = _fill(subfiles.holders, items, subfiles.pieces, sets.weights, sets.count, slots)
        return int((ranks >= 0).sum()) * passed - slots * slot_cost, ranks

    low, high = 0, int(len(items) * passed / slot_cost)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if fill(middle + 1)[0] > fill(middle)[0] else (low, middle)
    return fill(low)[1]


@helper
def _next_choice(choice: Array, among: int) -> bool:
    for place in range(len(choice)):
        if choice[place] + 1 < (choice[place + 1] if place + 1 < len(choice) else among):
            choice[place] += 1
            return True
        choice[place] = place
    return False


@helper
def _random_choice(choice: Array, among: int, seed: int) -> None:
    size = len(choice)
    for place in range(size):
        drawn, at = draw_below(seed, place, among - size + 1), place
        while at and choice[at - 1] > drawn:
            choice[at] = choice[at - 1]
            at -= 1
        choice[at] = drawn
    for place in range(size):
        choice[place] += place


@kernel
def _fill(holders: Array, items: Array, pieces: int, weights: Array, sets: int, slots: int) -> Array:
    """Put each item into the emptiest subset of its holders that has a slot left."""
    level = len(weights)
    ranks = np.empty(len(items), np.int64)
    loads = np.zeros(sets, np.int64)
    members, choice = np.empty(64 * holders.shape[1], np.int64), np.empty(level, np.int64)
    group, vacant = -1, 0
    for i in range(len(items)):
        if items[i] // pieces != group:
            group, vacant = items[i] // pieces, sets * slots
            for rank in range(sets):
                loads[rank] = 0
        ranks[i] = -1
        if not vacant:
            continue
        among = 0
        for at in range(holders.shape[1]):
            word = holders[items[i], at]
            while word:
                members[among] = 64 * at + lowest_one(word)
                among += 1
                word &= word - np.uint64(1)
        subsets = 1.0
        for place in range(level):
            subsets *= (among - place) / (place + 1)
            choice[place] = place
        least = slots
        for look in range(_MOST_LOOKS):
            if subsets > _MOST_LOOKS:
                _random_choice(choice, among, items[i] * _MOST_LOOKS + look)
            elif look and not _next_choice(choice, among):
                break
            rank = 0
            for place in range(level):
                rank += weights[place, members[choice[place]] - place]
            if loads[rank] < least:
                least, ranks[i] = loads[rank], rank
            if not least:
                break
        if ranks[i] >= 0:
            loads[ranks[i]] += 1
            vacant -= 1
    return ranks
