"""Balanced delivery: a piece that S holds may stand in for any subset of S.

From the top level down, every t-set gets the same number of slots, so `yma`'s XORs need next to no padding.
"""

from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from emulator.coding.draws import draw_below
from emulator.coding.jit import helper, kernel
from emulator.coding.machine import lowest_one
from emulator.coding.rows import Array
from emulator.schemes.decentralized.bitsets import to_words, without_lowest
from emulator.schemes.decentralized.subfiles import Subfiles
from emulator.schemes.subsets import Subsets

# A piece with more subsets than this looks at a random sample of them.
_MOST_LOOKS = 48


def balanced(subfiles: Subfiles) -> Subfiles:
    """The same pieces, each with the set that it stands in for. `dec_yma` delivers them."""
    k, e = subfiles.users, len(subfiles.groups)
    stand_ins = np.zeros_like(subfiles.holders)
    everyone = subfiles.levels == k
    stand_ins[everyone] = subfiles.holders[everyone]
    items = np.flatnonzero(subfiles.real & ~everyone)
    # File by file, and the least held first. Keys of 16 bits or fewer sort in linear time.
    keys = items // subfiles.pieces * (k + 1) + subfiles.levels[items]
    items = items[np.argsort(keys.astype(np.min_scalar_type(e * (k + 1))), kind="stable")]
    levels = _usable_levels(k, subfiles.pieces)
    for level, below in zip(levels, [*levels[1:], 0], strict=False):
        high_enough = np.flatnonzero(subfiles.levels[items] >= level)
        eligible = items[high_enough]
        if not len(eligible):
            continue
        sets, words = _sets(k, level)
        # In packets: what a piece costs if it is passed down, and what a slot in every set costs here.
        passed = (comb(k, below + 1) - comb(k - e, below + 1)) / comb(k, below) / e
        ranks = _fill_best(subfiles, eligible, sets, passed, comb(k, level + 1) - comb(k - e, level + 1))
        stand_ins[eligible[ranks >= 0]] = words[ranks[ranks >= 0]]
        items = np.delete(items, high_enough[ranks >= 0])
    return Subfiles(subfiles.grid, subfiles.groups, subfiles.holds, stand_ins)


@lru_cache(maxsize=64)
def _sets(users: int, level: int) -> tuple[Subsets, Array]:
    """With each set as words."""
    sets = Subsets(users, level)
    members = np.zeros((sets.count, users), np.bool_)
    members[np.arange(sets.count)[:, None], sets.members] = True
    return sets, to_words(members)


def _usable_levels(users: int, pieces: int) -> list[int]:
    """From the top down, the levels with few enough sets that a file might fill a slot in each."""
    low = next((t for t in range(1, users // 2 + 1) if comb(users, t) > 2 * pieces), users)
    return [t for t in range(users - 1, 0, -1) if min(t, users - t) < low]


def _fill_best(subfiles: Subfiles, items: Array, sets: Subsets, passed: float, slot_cost: int) -> Array:
    """Each item's set, or -1, with the number of slots that saves most. The saving is concave in it."""

    tried = {0: (0.0, np.full(len(items), -1))}

    def fill(slots: int) -> tuple[float, Array]:
        if slots not in tried:
            ranks = _fill(subfiles.holders, items, subfiles.pieces, sets.weights, sets.count, slots)
            tried[slots] = np.count_nonzero(ranks >= 0) * passed - slots * slot_cost, ranks
        return tried[slots]

    low, high = 0, int(len(items) * passed / slot_cost)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if fill(middle + 1)[0] > fill(middle)[0] else (low, middle)
    return fill(low)[1]


class _Slots(NamedTuple):
    """The slots of one file at one level."""

    weights: Array  # `Subsets.weights`, which give a set its number
    loads: Array  # [set]: how many of its slots are taken
    capacity: int  # slots in each set


@kernel
def _fill(holders: Array, items: Array, pieces: int, weights: Array, sets: int, capacity: int) -> Array:
    """Put each item into the emptiest subset of its holders that has a slot left. Items come file by file."""
    slots = _Slots(weights, np.zeros(sets, np.int64), capacity)
    chosen = np.empty(len(items), np.int64)
    users, choice = np.empty(64 * holders.shape[1], np.int64), np.empty(len(weights), np.int64)
    group, vacant = -1, 0
    for i in range(len(items)):
        if items[i] // pieces != group:
            group, vacant = items[i] // pieces, sets * capacity
            for number in range(sets):
                slots.loads[number] = 0
        chosen[i] = -1
        if vacant:
            among = _list_holders(holders, items[i], users)
            chosen[i] = _emptiest_subset(slots, users, among, choice, items[i])
        if chosen[i] >= 0:
            slots.loads[chosen[i]] += 1
            vacant -= 1
    return chosen


@helper
def _list_holders(holders: Array, item: int, users: Array) -> int:
    """Write the item's holders into `users`, in rising order. Returns how many there are."""
    count = 0
    for at in range(holders.shape[1]):
        word = holders[item, at]
        while word:
            users[count] = 64 * at + lowest_one(word)
            count += 1
            word = without_lowest(word)
    return count


@helper
def _emptiest_subset(slots: _Slots, users: Array, among: int, choice: Array, seed: int) -> int:
    """Of the first `among` users, the number of the subset with most room, or -1 if all looked at are full.

    `choice` holds the subset that is being looked at, as rising positions in `users`.
    """
    subsets = 1.0
    for place in range(len(choice)):
        subsets *= (among - place) / (place + 1)
        choice[place] = place
    emptiest, least = -1, slots.capacity
    for look in range(_MOST_LOOKS):
        if subsets > _MOST_LOOKS:
            _random_choice(choice, among, seed * _MOST_LOOKS + look)
        elif look and not _next_choice(choice, among):
            break
        number = 0
        for place in range(len(choice)):
            number += slots.weights[place, users[choice[place]] - place]
        if slots.loads[number] < least:
            emptiest, least = number, slots.loads[number]
        if not least:
            break
    return emptiest


@helper
def _next_choice(choice: Array, among: int) -> bool:
    """Step to the next subset in colexicographic order. False after the last."""
    for place in range(len(choice)):
        if choice[place] + 1 < (choice[place + 1] if place + 1 < len(choice) else among):
            choice[place] += 1
            return True
        choice[place] = place
    return False


@helper
def _random_choice(choice: Array, among: int, seed: int) -> None:
    """Draw with repeats, sort by insertion, and then spread the draws so that they differ."""
    size = len(choice)
    for place in range(size):
        drawn, at = draw_below(seed, place, among - size + 1), place
        while at and choice[at - 1] > drawn:
            choice[at] = choice[at - 1]
            at -= 1
        choice[at] = drawn
    for place in range(size):
        choice[place] += place
