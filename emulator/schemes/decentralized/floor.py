"""A quick lower bound on the deliveries that XOR subfiles, so that one that cannot win is never planned."""

import numpy as np

from emulator.coding.grid import Cut
from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import bit, level_of
from emulator.kernels.draws import draw
from emulator.kernels.jit import helper, kernel
from emulator.schemes.decentralized.subfiles import Subfiles

# A set of users has the latest group that gets pieces from it, how many that gets, and the most that any has got.
_GROUP, _PIECES, _PACKETS = range(3)


def may_send_at_most(subfiles: Subfiles, from_level: int, most: int) -> bool:
    """Say whether a delivery that XORs the subfiles from this level on might send at most `most` bytes.

    It sends uncoded what no one holds, and for each set of users as many pieces as any leader in it gets from that set.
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
    keys, sets, total = np.zeros(slots, np.uint64), np.empty((slots, 3), np.int32), 0
    for group, file in enumerate(files):
        leader = leaders[group]
        for item in range(group * pieces, group * pieces + sizes[file] // max(widths[file], 1)):
            level = level_of(holders, item)
            total += widths[file] * (level == 0)
            if level >= from_level and not holders[item, leader >> 6] & bit(leader):
                total += narrowest * _takes_a_packet(keys, sets, _key(holders, item, leader), group)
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
def _takes_a_packet(keys: Array, sets: Array, key: np.uint64, group: int) -> bool:
    """Count a piece for a set, and say whether the set needs one more packet. `keys` is a hash table of the sets."""
    slot = np.int64(key) & (len(keys) - 1)
    while keys[slot] and keys[slot] != key:
        slot = (slot + 1) & (len(keys) - 1)
    pieces = 1 + (sets[slot, _PIECES] if keys[slot] and sets[slot, _GROUP] == group else 0)
    packets = sets[slot, _PACKETS] if keys[slot] else 0
    keys[slot], sets[slot, _GROUP], sets[slot, _PIECES], sets[slot, _PACKETS] = key, group, pieces, max(pieces, packets)
    return bool(pieces > packets)
