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

# `whole_since` is the version with which the real caches came to hold it whole, if that was during the run. Were
# it in no cache, a request at `next_sending` or later would open a new sending.
ITEM = np.dtype(
    [
        *(("size", np.int64), ("next_sending", np.float64)),
        *(("region", np.int32), ("whole_since", np.int32), ("changed", np.bool_)),
    ]
)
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
    penalty: Array  # [candidate, slices] is the penalty of the last step.


class Regions(NamedTuple):
    items: Array  # [item]
    half_lives: Array  # These count requests.
    of_sendings: Array  # [life] says that the score counts sendings, and not all requests.
    scores: Array  # [item, life]
    nodes: Array  # [item, candidate]
    budgets: Array  # [region]
    heaps: Array  # [region, candidate]
    changed: Array  # This lists the items whose slices have changed in the real caches.
    changes: Array  # Its one number is the length of that list.
    rules: Rules
    pieces: int


@helper
def offer(regions: Regions, candidate: int, item: int, margin: float) -> bool:
    """Take as much more of the item as steps with keys lower by `margin` can make room for, and say whether any."""
    rules, held, slices = regions.rules, regions.nodes[item, candidate]["slices"], WHOLE
    while slices > held:
        wanted = _bytes(regions, item, slices) - _bytes(regions, item, held)
        key = _key(regions, candidate, item, slices) - margin
        if _make_room(regions, candidate, regions.items[item]["region"], wanted, key):
            hold(regions, candidate, item, slices)
            return True
        slices = rules.below[candidate, slices]
    return False


@helper
def hold(regions: Regions, candidate: int, item: int, slices: int) -> None:
    if regions.nodes[item, candidate]["slices"]:
        _remove(regions, candidate, item)
    _set_slices(regions, candidate, item, slices)


@kernel
def hold_all(regions: Regions, items: Array, slices: Array) -> None:
    """Put these slices into the real caches, whether they fit or not."""
    for i, item in enumerate(items):
        hold(regions, REAL, item, slices[i])


@kernel
def rearrange(regions: Regions, candidate: int) -> None:
    """Rebuild a candidate's heaps after its rule has changed. What no longer fits leaves."""
    for region in range(len(regions.heaps)):
        regions.heaps[region, candidate]["top"] = NO_NODE
    for item in range(len(regions.items)):
        if regions.nodes[item, candidate]["slices"]:
            _push(regions, candidate, item)
    for region in range(len(regions.heaps)):
        trim(regions, candidate, region)


@kernel
def held_on(regions: Regions, candidate: int, region: int) -> Array:
    """Return the items that the candidate holds any of, in no order."""
    items = [int64(regions.heaps[region, candidate]["top"])]
    count = 0
    while count < len(items) and items[0] != NO_NODE:
        node, count = regions.nodes[items[count], candidate], count + 1
        for child in (node["left"], node["right"]):
            if child != NO_NODE:
                items.append(int64(child))
    return np.array(items)[:count]


@helper
def trim(regions: Regions, candidate: int, region: int) -> None:
    while _free(regions, candidate, region) < 0:
        _step_down(regions, candidate, _pop_below(regions, candidate, region, np.inf))


@helper
def _make_room(regions: Regions, candidate: int, region: int, wanted: int, key: float) -> bool:
    """Either steps with lower keys leave until `wanted` bytes are free, or nothing does."""
    free, leaving = _free(regions, candidate, region), NO_NODE
    if wanted > free + regions.heaps[region, candidate]["used"]:
        return False
    while free < wanted:
        item = _pop_below(regions, candidate, region, key)
        if item == NO_NODE:
            break
        node = regions.nodes[item, candidate]
        rest = regions.rules.below[candidate, node["slices"]]
        free += _bytes(regions, item, node["slices"]) - _bytes(regions, item, rest)
        node["left"], leaving = leaving, item  # Out of the heap, its link is free to chain the items that would leave.
    while leaving != NO_NODE:
        item, leaving = leaving, regions.nodes[leaving, candidate]["left"]
        if free >= wanted:
            _step_down(regions, candidate, item)
        else:
            _push(regions, candidate, item)
    return free >= wanted


@helper
def _pop_below(regions: Regions, candidate: int, region: int, key: float) -> int:
    """Pop the item with the lowest key, if that is below `key`."""
    heap = regions.heaps[region, candidate]
    while heap["top"] != NO_NODE and regions.nodes[heap["top"], candidate]["key"] < key:
        item = heap["top"]
        _remove(regions, candidate, item)
        if regions.nodes[item, candidate]["key"] == _key(
            regions, candidate, item, regions.nodes[item, candidate]["slices"]
        ):
            return int(item)
        _push(regions, candidate, item)
    return NO_NODE


@helper
def _step_down(regions: Regions, candidate: int, popped: int) -> None:
    _set_slices(regions, candidate, popped, regions.rules.below[candidate, regions.nodes[popped, candidate]["slices"]])


@helper
def _set_slices(regions: Regions, candidate: int, item: int, slices: int) -> None:
    """Change the slices of an item, which must not be in the heap."""
    node, facts = regions.nodes[item, candidate], regions.items[item]
    regions.heaps[facts["region"], candidate]["used"] += _bytes(regions, item, slices) - _bytes(
        regions, item, node["slices"]
    )
    node["slices"] = slices
    if slices:
        _push(regions, candidate, item)
    if candidate == REAL and not facts["changed"]:
        facts["changed"], regions.changed[regions.changes[0]] = True, item
        regions.changes[0] += 1


@helper
def _push(regions: Regions, candidate: int, item: int) -> None:
    heap = regions.heaps[regions.items[item]["region"], candidate]
    key = _key(regions, candidate, item, regions.nodes[item, candidate]["slices"])
    heap["top"] = pushed(regions.nodes[:, candidate], heap["top"], item, key)


@helper
def _remove(regions: Regions, candidate: int, item: int) -> None:
    heap = regions.heaps[regions.items[item]["region"], candidate]
    heap["top"] = removed(regions.nodes[:, candidate], heap["top"], item)


@helper
def _key(regions: Regions, candidate: int, item: int, slices: int) -> float:
    return float(regions.scores[item, regions.rules.life[candidate]] - regions.rules.penalty[candidate, slices])


@helper
def _bytes(regions: Regions, item: int, slices: int) -> int:
    return most_bytes(slices, regions.items[item]["size"], regions.pieces)


@helper
def _free(regions: Regions, candidate: int, region: int) -> int:
    heap = regions.heaps[region, candidate]
    return int(int(regions.budgets[region] * regions.rules.portion[candidate]) - heap["ceded"] - heap["used"])
