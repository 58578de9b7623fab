"""A quick lower bound on the deliveries that XOR subfiles, so that one that cannot win is never planned."""

import numpy as np

from emulator.coding.grid import Cut
from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import bit, level_of
from emulator.kernels.draws import draw
from emulator.kernels.jit import helper, kernel
from emulator.schemes.decentralized.subfiles import Subfiles


def may_send_at_most(subfiles: Subfiles, from_level: int, most: int) -> bool:
    """Say whether a delivery that XORs the subfiles from this level on might send at most `most` bytes.

    It sends uncoded what no one holds, and at least one full piece for each set of users that has a leader in it.
    """
    grid, groups = subfiles.grid, subfiles.groups
    return floor_of(subfiles.holders, groups.leaders, groups.files, grid.cut, from_level, most) <= most


@kernel
def floor_of(holders: Array, leaders: Array, files: Array, cut: Cut, from_level: int, most: int) -> int:
    """Return the lower bound in bytes, or any value over `most` once it has passed that."""
    pieces, sizes, widths, slots, narrowest = cut.pieces, cut.sizes, cut.widths, 64, cut.widths[files[0]]
    while slots < 2 * len(holders):
        slots *= 2
    for file in files:
        narrowest = min(narrowest, widths[file])
    seen, total = np.zeros(slots, np.uint64), 0
    for group, file in enumerate(files):
        leader = leaders[group]
        for item in range(group * pieces, group * pieces + sizes[file] // max(widths[file], 1)):
            level = level_of(holders, item)
            total += widths[file] * (level == 0)
            if level >= from_level and not holders[item, leader >> 6] & bit(leader):
                total += narrowest * _is_new(seen, _key(holders, item, leader))
        if total > most:
            break
    return total


@helper
def _key(holders: Array, item: int, leader: int) -> np.uint64:
    """Hash the item's holders and the leader. Two sets with one key would only lower the bound."""
    key, part = np.uint64(0), 0
    while part < holders.shape[1]:
        users = holders[item, part] | (bit(leader) if part == leader >> 6 else np.uint64(0))
        key, part = draw(np.int64(key ^ users), part), part + 1
    return key


@helper
def _is_new(seen: Array, key: np.uint64) -> bool:
    """Put the key into `seen`, a hash table whose size is a power of two, and say whether it was new."""
    slot = np.int64(key) & (len(seen) - 1)
    while seen[slot] and seen[slot] != key:
        slot = (slot + 1) & (len(seen) - 1)
    is_new, seen[slot] = seen[slot] != key, key
    return bool(is_new)
