"""Room in caches, given to the files with the highest decayed request counts.

A region is one budget of bytes, and an item is a file as one region knows it. Several candidate settings fill the same
regions side by side, each by its own rule. An item is held in steps, such as a quarter and then the rest. A step's key
is the item's score less the step's penalty, and the step with the lowest key leaves first.

Say that a rule gives a file a quarter first, and the rest once it is 8 times as popular as the least popular file held.
The second step then has a penalty of 3, since scores are logarithms to base 2. So a file with score 5 loses its last
three quarters (key 2) before a file with score 2.5 loses its only quarter.
"""

import numpy as np

from emulator.coding.slices import WHOLE, most_bytes
from emulator.kernels.arrays import Array, with_room
from emulator.kernels.borrowed import Borrowed
from emulator.kernels.jit import helper, inner, kernel
from emulator.schemes.online.heap import Heap, settle

# This candidate stands for the real caches. Only its changes are listed.
REAL = 0
NO_ITEM = -1

# `whole_since` is the version with which the real caches came to hold it whole, if that was during the run. Were
# it in no cache, a request at `next_sending` or later would open a new sending.
ITEM = np.dtype(
    [
        *(("size", np.int64), ("next_sending", np.float64)),
        *(("region", np.int32), ("whole_since", np.int32), ("changed", np.bool_)),
    ]
)
# An item is in its region's heap while any of it is held. Later requests leave its key there too low, and that is put
# right when it comes to the top. `ceded` is the part of the region's room that another region has taken.
HEAP = np.dtype([(name, np.int64) for name in ("used", "ceded", "count")])
# A region has so many `items`. From the `first` entry on, each candidate's heap has `room` for so many.
SPAN = np.dtype([(name, np.int64) for name in ("items", "first", "room")])


class Rules(Borrowed):
    """`Rules` says how each candidate fills its regions."""

    life: Array  # This says which of the scores each candidate goes by.
    portion: Array  # Each candidate may use this part of a region's budget.
    below: Array  # [candidate, slices] is what is left once the last step has gone.
    penalty: Array  # [candidate, slices] is the penalty of the last step.


class Regions(Borrowed):
    items: Array  # [item]
    half_lives: Array  # These count requests.
    of_sendings: Array  # [life] says that the score counts sendings, and not all requests.
    scores: Array  # [item, life]
    slices: Array  # [item, candidate]
    positions: Array  # [item, candidate] is the item's position in the heap.
    budgets: Array  # [region]
    heaps: Array  # [region, candidate]
    spans: Array  # [region]
    keys: Array  # [entry]
    queued: Array  # [entry] is an item.
    entries: int  # So many are given out to regions.
    changed: Array  # This lists the items whose slices have changed in the real caches.
    changes: Array  # Its one number is the length of that list.
    rules: Rules
    pieces: int


def with_entries(regions: Regions, of_new_items: Array) -> Regions:
    """Count new items, of which the regions are given. Heaps that lack room for them move to the end."""
    spans, candidates = regions.spans, regions.heaps.shape[1]
    np.add.at(spans["items"], of_new_items, 1)
    if not len(full := of_new_items[spans["items"][of_new_items] > spans["room"][of_new_items]]):
        return regions
    full = np.unique(full)
    rooms = np.maximum(spans["items"][full], 2 * spans["room"][full])
    ends = regions.entries + candidates * np.cumsum(rooms)
    keys, queued = (with_room(each, ends.item(-1)) for each in (regions.keys, regions.queued))
    for region, room, end in zip(full.tolist(), rooms.tolist(), ends.tolist(), strict=True):
        items, first, had = spans[region].item()
        for column in (keys, queued) if had else ():
            old = column[first : first + candidates * had].reshape(candidates, had)
            column[end - candidates * room : end].reshape(candidates, room)[:, :had] = old
        spans[region] = items, end - candidates * room, room
    return regions.replace(keys=keys, queued=queued, entries=ends.item(-1))


@inner
def offer(regions: Regions, candidate: int, item: int, margin: float) -> bool:
    """Take as much more of the item as steps with keys lower by `margin` can make room for, and say whether any."""
    rules, held, slices = regions.rules, regions.slices[item, candidate], WHOLE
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
    if regions.slices[item, candidate]:
        _remove(regions, candidate, regions.items[item]["region"], regions.positions[item, candidate])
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
        regions.heaps[region, candidate]["count"] = 0
    for item in range(len(regions.items)):
        if regions.slices[item, candidate]:
            _push(regions, candidate, item)
    for region in range(len(regions.heaps)):
        trim(regions, candidate, region)


def held_on(regions: Regions, candidate: int, region: int) -> Array:
    """Return the items that the candidate holds any of, in no order."""
    _, first, room = regions.spans[region].item()
    return regions.queued[first + candidate * room :][: regions.heaps[region, candidate]["count"]].astype(np.int64)


@inner
def trim(regions: Regions, candidate: int, region: int) -> None:
    while _free(regions, candidate, region) < 0:
        _step_down(regions, candidate, _pop_below(regions, candidate, region, np.inf))


@helper
def _make_room(regions: Regions, candidate: int, region: int, wanted: int, key: float) -> bool:
    """Either steps with lower keys leave until `wanted` bytes are free, or nothing does."""
    free, leaving = _free(regions, candidate, region), NO_ITEM
    if wanted > free + regions.heaps[region, candidate]["used"]:
        return False
    while free < wanted:
        item = _pop_below(regions, candidate, region, key)
        if item == NO_ITEM:
            break
        slices = regions.slices[item, candidate]
        free += _bytes(regions, item, slices) - _bytes(regions, item, regions.rules.below[candidate, slices])
        # Out of the heap, it needs no position. That place chains the items that would leave.
        regions.positions[item, candidate], leaving = leaving, item
    while leaving != NO_ITEM:
        item, leaving = leaving, regions.positions[leaving, candidate]
        if free >= wanted:
            _step_down(regions, candidate, item)
        else:
            _push(regions, candidate, item)
    return free >= wanted


@helper
def _pop_below(regions: Regions, candidate: int, region: int, key: float) -> int:
    """Pop the item with the lowest key, if that is below `key`."""
    first = _first_entry(regions, candidate, region)
    while regions.heaps[region, candidate]["count"] and regions.keys[first] < key:
        item = regions.queued[first]
        present = _key(regions, candidate, item, regions.slices[item, candidate])
        if present == regions.keys[first]:
            _remove(regions, candidate, region, 0)
            return int(item)
        _settle(regions, candidate, region, 0, item, present)
    return NO_ITEM


@helper
def _step_down(regions: Regions, candidate: int, popped: int) -> None:
    _set_slices(regions, candidate, popped, regions.rules.below[candidate, regions.slices[popped, candidate]])


@helper
def _set_slices(regions: Regions, candidate: int, item: int, slices: int) -> None:
    """Change the slices of an item, which must not be in the heap."""
    facts, more = regions.items[item], _bytes(regions, item, slices)
    regions.heaps[facts["region"], candidate]["used"] += more - _bytes(regions, item, regions.slices[item, candidate])
    regions.slices[item, candidate] = slices
    if slices:
        _push(regions, candidate, item)
    if candidate == REAL and not facts["changed"]:
        facts["changed"], regions.changed[regions.changes[0]] = True, item
        regions.changes[0] += 1


@helper
def _push(regions: Regions, candidate: int, item: int) -> None:
    region, key = regions.items[item]["region"], _key(regions, candidate, item, regions.slices[item, candidate])
    regions.heaps[region, candidate]["count"] += 1
    _settle(regions, candidate, region, regions.heaps[region, candidate]["count"] - 1, item, key)


@helper
def _remove(regions: Regions, candidate: int, region: int, position: int) -> None:
    regions.heaps[region, candidate]["count"] -= 1
    if position < regions.heaps[region, candidate]["count"]:
        last = _first_entry(regions, candidate, region) + regions.heaps[region, candidate]["count"]
        _settle(regions, candidate, region, position, regions.queued[last], regions.keys[last])


@inner
def _settle(regions: Regions, candidate: int, region: int, gap: int, item: int, key: float) -> None:
    first = _first_entry(regions, candidate, region)
    heap = Heap(regions.keys[first:], regions.queued[first:], regions.positions[:, candidate])
    settle(heap, regions.heaps[region, candidate]["count"], gap, item, key)


@helper
def _first_entry(regions: Regions, candidate: int, region: int) -> int:
    return int(regions.spans[region]["first"] + candidate * regions.spans[region]["room"])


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
