"""Balanced delivery: a piece that S holds may stand in for any subset of S.

From the top level down, every t-set gets the same number of slots, so `yma`'s XORs need next to no padding.
"""

from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from emulator.coding.grid import Cut
from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import bit, level_of, to_words, without_lowest
from emulator.kernels.draws import draw_below
from emulator.kernels.jit import helper, inner, kernel
from emulator.kernels.machine import lowest_one
from emulator.schemes.decentralized.subfiles import Subfiles
from emulator.schemes.subsets import Subsets

# A piece with more subsets than this looks at a random sample of them.
_MOST_LOOKS = 48


class _Level(NamedTuple):
    """A `_Level` has the sets of users of one size. Its costs are in packets."""

    weights: Array  # These are `Subsets.weights`, which give a set its number.
    members: Array  # Row s has the users of set s, as bits.
    passed: float  # A piece costs this if it is passed down to the next level.
    slot_cost: int  # One slot in every set costs this.


def balanced(subfiles: Subfiles) -> Subfiles:
    """Return the same pieces, each with the set that it stands in for. `dec_yma` delivers them."""
    k, e, holders = subfiles.users, len(subfiles.groups), subfiles.holders
    stand_ins, levels = np.zeros_like(holders), _usable_levels(k, subfiles.pieces)
    items, held_by = _least_held_first(holders, subfiles.holdings.filled, k, stand_ins)
    most_held = held_by.max(initial=0)
    for level, below in zip(levels, [*levels[1:], 0], strict=False):
        if level <= most_held:
            passed = (comb(k, below + 1) - comb(k - e, below + 1)) / comb(k, below) / e
            sets = _Level(*_sets(k, level), passed, comb(k, level + 1) - comb(k - e, level + 1))
            _stand_in(holders, items, held_by, subfiles.pieces, sets, stand_ins)
    return subfiles.with_holders(stand_ins)


def balanced_floor(subfiles: Subfiles) -> float:
    """Return a quick lower bound on the delivery's bytes.

    Each piece that a leader lacks is sent. Where it stands in for t users, its packet has at most t + 1 such pieces.
    """
    sharing, groups = _most_sharing(subfiles.users, subfiles.pieces), subfiles.groups
    return _shares_of_leaders(subfiles.holders, groups.leaders, groups.files, subfiles.grid.cut, sharing)


@lru_cache(maxsize=256)
def _most_sharing(users: int, pieces: int) -> Array:
    """Return, by how many hold a piece, the most users that its packet can serve."""
    sharing, levels = np.ones(users + 1), _usable_levels(users, pieces)
    sharing[levels] += levels
    return np.maximum.accumulate(sharing)


@kernel
def _shares_of_leaders(holders: Array, leaders: Array, files: Array, cut: Cut, sharing: Array) -> float:
    total = 0.0
    for group, leader in enumerate(leaders):
        width, first = cut.widths[files[group]], group * cut.pieces
        for item in range(first, first + cut.sizes[files[group]] // max(width, 1)):
            total += width * (not holders[item, leader >> 6] & bit(leader)) / sharing[level_of(holders, item)]
    return total * (1 - 1e-9)  # Rounding must not lift a bound that is met exactly.


@helper
def has_many_users(users: int, pieces: int) -> bool:
    """Say whether there are too many pairs of users for a level of pairs, so that a piece stands in for one holder."""
    return users > 3 and users * (users - 1) // 2 > 2 * pieces


@inner
def single_stand_ins(holders: Array, filled: Array, users: int) -> tuple[Array, bool]:
    """Do `balanced` for a round that `has_many_users`. The flag is False if the top level would have to be used."""
    stand_ins = np.zeros_like(holders)
    sets = np.zeros((users, holders.shape[1]), np.uint64)
    others = users - len(filled)
    items, held_by = _least_held_first(holders, filled, users, stand_ins)
    for user in range(users):
        sets[user, user >> 6] = bit(user)
    level = _Level(np.arange(users).reshape((1, users)), sets, 1.0, (users * (users - 1) - others * (others - 1)) // 2)
    is_low = True
    for count in held_by:
        is_low &= count < users - 1
    _stand_in(holders, items, held_by, len(holders) // len(filled), level, stand_ins)
    return stand_ins, is_low


@lru_cache(maxsize=64)
def _sets(users: int, level: int) -> tuple[Array, Array]:
    sets = Subsets(users, level)
    return sets.weights, to_words(sets.has())


@lru_cache(maxsize=256)
def _usable_levels(users: int, pieces: int) -> list[int]:
    """Return, from the top down, the levels with few enough sets that a file might fill a slot in each."""
    low = next((t for t in range(1, users // 2 + 1) if comb(users, t) > 2 * pieces), users)
    return [t for t in range(users - 1, 0, -1) if min(t, users - t) < low]


@kernel
def _least_held_first(holders: Array, filled: Array, users: int, stand_ins: Array) -> tuple[Array, Array]:
    """Sort each file's lacked items by how many hold them, and return both. The other items stand in for everyone."""
    pieces, count = len(holders) // len(filled), 0
    items, held_by = np.empty(len(holders), np.int64), np.empty(len(holders), np.int64)
    levels, next_place = np.empty(pieces, np.int64), np.empty(users + 2, np.int64)
    for group in range(len(filled)):
        for level in range(users + 2):
            next_place[level] = 0 if level else count
        for piece in range(filled[group]):
            levels[piece] = level_of(holders, group * pieces + piece)
            next_place[levels[piece] + 1] += 1
        for level in range(users):
            next_place[level + 1] += next_place[level]
        count = next_place[users]
        for piece in range(filled[group]):
            item, level = group * pieces + piece, levels[piece]
            if level < users:
                items[next_place[level]], held_by[next_place[level]] = item, level
                next_place[level] += 1
            for part in range(holders.shape[1] if level == users else 0):
                stand_ins[item, part] = holders[item, part]
    return items[:count], held_by[:count]


@kernel
def _stand_in(holders: Array, items: Array, held_by: Array, pieces: int, level: _Level, stand_ins: Array) -> None:
    """Give a level its items. One that gets a slot has its `held_by` cleared."""
    rows, eligible, count = np.empty(len(items), np.int64), np.empty(len(items), np.int64), 0
    for row, item in enumerate(items):
        rows[count], eligible[count] = row, item
        count += held_by[row] >= len(level.weights)
    for i, chosen in enumerate(_fill_best(holders, eligible[:count], pieces, level)):
        if chosen >= 0:
            held_by[rows[i]] = 0
            for part in range(holders.shape[1]):
                stand_ins[eligible[i], part] = level.members[chosen, part]


@inner
def _fill_best(holders: Array, items: Array, pieces: int, level: _Level) -> Array:
    """Return each item's set, or -1, with the number of slots that saves most. The saving is concave in that number."""
    low, high = 0, int(len(items) * level.passed / level.slot_cost)
    best, best_slots, savings = np.full(len(items), -1), 0, np.full(high + 1, np.nan)
    savings[0] = 0
    while low < high:
        middle = (low + high) // 2
        for slots in range(middle, middle + 2):
            # One more slot is not tried if it would not pay even with every item placed.
            if np.isnan(savings[slots]) and (slots == middle or _saving(level, len(items), slots) > savings[middle]):
                chosen = _fill(holders, items, pieces, level, slots)
                savings[slots] = _saving(level, _placed(chosen), slots)
                if savings[slots] > savings[best_slots]:
                    best, best_slots = chosen, slots
        low, high = (middle + 1, high) if savings[middle + 1] > savings[middle] else (low, middle)
    return best if best_slots == low else _fill(holders, items, pieces, level, low)


@helper
def _saving(level: _Level, placed: int, slots: int) -> float:
    return placed * level.passed - slots * level.slot_cost


@helper
def _placed(chosen: Array) -> int:
    count = 0
    for number in chosen:
        count += number >= 0
    return count


class _Slots(NamedTuple):
    weights: Array  # These are `Subsets.weights`, which give a set its number.
    loads: Array  # This counts the slots that are taken in each set.
    capacity: int  # Each set has this many slots.


@inner
def _fill(holders: Array, items: Array, pieces: int, level: _Level, capacity: int) -> Array:
    """Put each item into the emptiest subset of its holders that has a slot left. Items come file by file."""
    slots = _Slots(level.weights, np.zeros(len(level.members), np.int64), capacity)
    chosen = np.empty(len(items), np.int64)
    users, choice = np.empty(64 * holders.shape[1], np.int64), np.empty(len(level.weights), np.int64)
    file_end, vacant = 0, 0
    for i, item in enumerate(items):
        if item >= file_end:
            file_end, vacant = (item // pieces + 1) * pieces, len(slots.loads) * capacity
            for number in range(len(slots.loads)):
                slots.loads[number] = 0
        chosen[i] = -1
        if vacant and len(choice) == 1 and level_of(holders, item) <= _MOST_LOOKS:
            chosen[i] = _emptiest_holder(slots, holders, item)
        elif vacant:
            chosen[i] = _emptiest_subset(slots, users, _list_holders(holders, item, users), choice, item)
        if chosen[i] >= 0:
            slots.loads[chosen[i]] += 1
            vacant -= 1
    return chosen


@helper
def _emptiest_holder(slots: _Slots, holders: Array, item: int) -> int:
    """This is a quicker `_emptiest_subset` for sets of one, which is all that many users with few pieces have."""
    emptiest, least = -1, slots.capacity
    for part in range(holders.shape[1]):
        users = holders[item, part]
        while users and least:
            number, users = slots.weights[0, 64 * part + lowest_one(users)], without_lowest(users)
            emptiest, least = number if slots.loads[number] < least else emptiest, min(least, slots.loads[number])
    return emptiest


@helper
def _list_holders(holders: Array, item: int, users: Array) -> int:
    """Write the item's holders into `users`, in rising order, and return how many there are."""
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
    """Return the number of the emptiest subset of the first `among` users, or -1 if all that are tried are full.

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
    """Step to the next subset in colexicographic order, and return False after the last."""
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
