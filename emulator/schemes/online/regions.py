"""Room in caches, given to the files with the highest decayed request counts.

A region is one budget of bytes, and an item is a file as one region knows it. Several candidate settings fill the same
regions side by side, each by its own rule. An item is held in steps, such as a quarter and then the rest. A step's key
is the item's score less the step's penalty, and the step with the lowest key leaves first.

Say that a rule gives a file a quarter first, and the rest once it is 8 times as popular as the least popular file held.
The second step then has a penalty of 3, since scores are logarithms to base 2. So a file with score 5 loses its last
three quarters (key 2) before a file with score 2.5 loses its only quarter.
"""

from typing import NamedTuple

import numpy as np

from emulator.coding.slices import WHOLE, most_bytes
from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper, int64, kernel
from emulator.schemes.online.heap import LINKS, NO_NODE, pushed, removed

# This candidate stands for the real caches. Only its changes are listed.
REAL = int64(0)

# `whole_since` is the version with which the real caches came to hold it whole, if that was during the run.
ITEM = np.dtype([("size", np.int64), ("shelf", np.int32), ("whole_since", np.int32), ("changed", np.bool_)])
# An item is in its region's heap while any of it is held. Later requests leave its key there too low, and that is put
# right when it comes to the top.
NODE = np.dtype([*LINKS, ("slices", np.int8)])
# `ceded` is the part of the region's room that another region has taken.
HEAP = np.dtype([("used", np.int64), ("ceded", np.int64), ("top", np.int32)])
EMPTY_HEAP = np.array((0, 0, NO_NODE), HEAP)


class Rules(NamedTuple):
    """`Rules` says how each candidate fills its regions."""

    life: Array  # This says which of the scores each candidate goes by.
    portion: Array  # Each candidate may use this part of a region's budget.
    below: Array  # [candidate, slices] is what is left once the last step has gone.
    handicap: Array  # [candidate, slices] is the penalty of the last step.


class Shelves(NamedTuple):
    items: Array  # [item]
    half_lives: Array  # These count requests.
    scores: Array  # [item, life]
    nodes: Array  # [item, player]
    budgets: Array  # [shelf]
    heaps: Array  # [shelf, player]
    changed: Array  # This lists the items whose slices have changed in the real caches.
    changes: Array  # Its one number is the length of that list.
    rules: Rules
    pieces: int


@helper
def offer(shelves: Shelves, player: int, item: int, margin: float) -> bool:
    """Take as much more of the item as steps with keys lower by `margin` can make room for, and say whether any."""
    rules, held, slices = shelves.rules, shelves.nodes[item, player]["slices"], WHOLE
    while slices > held:
        wanted = _bytes(shelves, item, slices) - _bytes(shelves, item, held)
        key = _key(shelves, player, item, slices) - margin
        if _make_room(shelves, player, shelves.items[item]["shelf"], wanted, key):
            hold(shelves, player, item, slices)
            return True
        slices = rules.below[player, slices]
    return False


@helper
def hold(shelves: Shelves, player: int, item: int, slices: int) -> None:
    if shelves.nodes[item, player]["slices"]:
        _remove(shelves, player, item)
    _set_slices(shelves, player, item, slices)


@kernel
def hold_all(shelves: Shelves, items: Array, slices: Array) -> None:
    """Put these slices into the real caches, whether they fit or not."""
    for i, item in enumerate(items):
        hold(shelves, REAL, item, slices[i])


@kernel
def rearrange(shelves: Shelves, player: int) -> None:
    """Rebuild a candidate's heaps after its rule has changed. What no longer fits leaves."""
    for shelf in range(len(shelves.heaps)):
        shelves.heaps[shelf, player]["top"] = NO_NODE
    for item in range(len(shelves.items)):
        if shelves.nodes[item, player]["slices"]:
            _push(shelves, player, item)
    for shelf in range(len(shelves.heaps)):
        trim(shelves, player, shelf)


@kernel
def held_on(shelves: Shelves, player: int, shelf: int) -> Array:
    """Return the items that the candidate holds any of, in no order."""
    items = [int64(shelves.heaps[shelf, player]["top"])]
    count = 0
    while count < len(items) and items[0] != NO_NODE:
        node, count = shelves.nodes[items[count], player], count + 1
        for child in (node["left"], node["right"]):
            if child != NO_NODE:
                items.append(int64(child))
    return np.array(items)[:count]


@helper
def trim(shelves: Shelves, player: int, shelf: int) -> None:
    while _free(shelves, player, shelf) < 0:
        _step_down(shelves, player, _pop_below(shelves, player, shelf, np.inf))


@helper
def _make_room(shelves: Shelves, player: int, shelf: int, wanted: int, key: float) -> bool:
    """Either steps with lower keys leave until `wanted` bytes are free, or nothing does."""
    free, leaving = _free(shelves, player, shelf), NO_NODE
    if wanted > free + shelves.heaps[shelf, player]["used"]:
        return False
    while free < wanted:
        item = _pop_below(shelves, player, shelf, key)
        if item == NO_NODE:
            break
        node = shelves.nodes[item, player]
        rest = shelves.rules.below[player, node["slices"]]
        free += _bytes(shelves, item, node["slices"]) - _bytes(shelves, item, rest)
        node["left"], leaving = leaving, item  # Out of the heap, its link is free to chain the items that would leave.
    while leaving != NO_NODE:
        item, leaving = leaving, shelves.nodes[leaving, player]["left"]
        if free >= wanted:
            _step_down(shelves, player, item)
        else:
            _push(shelves, player, item)
    return free >= wanted


@helper
def _pop_below(shelves: Shelves, player: int, shelf: int, key: float) -> int:
    """Pop the item with the lowest key, if that is below `key`."""
    heap = shelves.heaps[shelf, player]
    while heap["top"] != NO_NODE and shelves.nodes[heap["top"], player]["key"] < key:
        item = heap["top"]
        _remove(shelves, player, item)
        if shelves.nodes[item, player]["key"] == _key(shelves, player, item, shelves.nodes[item, player]["slices"]):
            return int(item)
        _push(shelves, player, item)
    return NO_NODE


@helper
def _step_down(shelves: Shelves, player: int, popped: int) -> None:
    _set_slices(shelves, player, popped, shelves.rules.below[player, shelves.nodes[popped, player]["slices"]])


@helper
def _set_slices(shelves: Shelves, player: int, item: int, slices: int) -> None:
    """Change the slices of an item, which must not be in the heap."""
    node, facts = shelves.nodes[item, player], shelves.items[item]
    shelves.heaps[facts["shelf"], player]["used"] += _bytes(shelves, item, slices) - _bytes(
        shelves, item, node["slices"]
    )
    node["slices"] = slices
    if slices:
        _push(shelves, player, item)
    if player == REAL and not facts["changed"]:
        facts["changed"], shelves.changed[shelves.changes[0]] = True, item
        shelves.changes[0] += 1


@helper
def _push(shelves: Shelves, player: int, item: int) -> None:
    heap = shelves.heaps[shelves.items[item]["shelf"], player]
    key = _key(shelves, player, item, shelves.nodes[item, player]["slices"])
    heap["top"] = pushed(shelves.nodes[:, player], heap["top"], item, key)


@helper
def _remove(shelves: Shelves, player: int, item: int) -> None:
    heap = shelves.heaps[shelves.items[item]["shelf"], player]
    heap["top"] = removed(shelves.nodes[:, player], heap["top"], item)


@helper
def _key(shelves: Shelves, player: int, item: int, slices: int) -> float:
    return float(shelves.scores[item, shelves.rules.life[player]] - shelves.rules.handicap[player, slices])


@helper
def _bytes(shelves: Shelves, item: int, slices: int) -> int:
    return most_bytes(slices, shelves.items[item]["size"], shelves.pieces)


@helper
def _free(shelves: Shelves, player: int, shelf: int) -> int:
    heap = shelves.heaps[shelf, player]
    return int(int(shelves.budgets[shelf] * shelves.rules.portion[player]) - heap["ceded"] - heap["used"])
