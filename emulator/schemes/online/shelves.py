"""Room in caches, given to the files with the highest decayed request counts.

A shelf is one budget of bytes, and an item is a file as one shelf knows it. Several players fill the same shelves side
by side, each by its own rule. An item is held in steps, such as a quarter and then the rest. A step's key is the item's
score less the step's handicap, and the step with the lowest key leaves first.
"""

from typing import NamedTuple

import numpy as np

from emulator.coding.jit import helper, int64, kernel
from emulator.coding.rows import Array
from emulator.coding.slices import WHOLE, most_bytes
from emulator.schemes.online.heap import LINKS, NO_NODE, pushed, removed

# The player that stands for the real caches. Only its changes are listed.
REAL = int64(0)

# `whole_since` is the version with which the real caches came to hold it whole, if that was during the run.
ITEM = np.dtype([("size", np.int64), ("shelf", np.int32), ("whole_since", np.int32), ("changed", np.bool_)])
# An item is in its shelf's heap while any of it is held. Later requests leave its key there too low, and that is put
# right when it comes to the top.
NODE = np.dtype([*LINKS, ("slices", np.int8)])
# `ceded` is the part of the shelf's room that another shelf has taken.
HEAP = np.dtype([("used", np.int64), ("ceded", np.int64), ("top", np.int32)])
EMPTY_HEAP = np.array((0, 0, NO_NODE), HEAP)


class Rules(NamedTuple):
    """How each player fills its shelves."""

    life: Array  # [player]: which of the scores it goes by
    portion: Array  # [player]: the part of each shelf's budget that it may use
    below: Array  # [player, slices]: what is left once the last step has gone
    handicap: Array  # [player, slices]: that of the last step


class Shelves(NamedTuple):
    items: Array  # [item]
    half_lives: Array  # [life], in requests
    scores: Array  # [item, life]
    nodes: Array  # [item, player]
    budgets: Array  # [shelf]
    heaps: Array  # [shelf, player]
    changed: Array  # a list of the items whose slices have changed in the real caches
    changes: Array  # [0]: its length
    rules: Rules
    pieces: int


@helper
def offer(shelves: Shelves, player: int, item: int, margin: float) -> bool:
    """Take as much more of the item as steps with keys lower by `margin` can make room for. Returns whether any."""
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
    """In the real caches, whether it fits or not."""
    for i, item in enumerate(items):
        hold(shelves, REAL, item, slices[i])


@kernel
def rearrange(shelves: Shelves, player: int) -> None:
    """After the player's rule has changed. What no longer fits leaves."""
    for shelf in range(len(shelves.heaps)):
        shelves.heaps[shelf, player]["top"] = NO_NODE
    for item in range(len(shelves.items)):
        if shelves.nodes[item, player]["slices"]:
            _push(shelves, player, item)
    for shelf in range(len(shelves.heaps)):
        trim(shelves, player, shelf)


@kernel
def held_on(shelves: Shelves, player: int, shelf: int) -> Array:
    """The items that the player holds any of, in no order."""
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
        node["left"], leaving = leaving, item  # out of the heap, its link can chain those that would leave
    while leaving != NO_NODE:
        item, leaving = leaving, shelves.nodes[leaving, player]["left"]
        if free >= wanted:
            _step_down(shelves, player, item)
        else:
            _push(shelves, player, item)
    return free >= wanted


@helper
def _pop_below(shelves: Shelves, player: int, shelf: int, key: float) -> int:
    """The item with the lowest key, if that is below `key`."""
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
    """For an item that is not in the heap."""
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
