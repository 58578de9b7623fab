"""The real caches, as the policy's kernel sees them: what they cover, what goes plain, and the updates that follow."""

import numpy as np

from emulator.coding.slices import SALTS, WHOLE
from emulator.coding.update import at_place, of_kind
from emulator.kernels.arrays import Array
from emulator.kernels.borrowed import Borrowed
from emulator.kernels.jit import helper, inner, kernel
from emulator.kernels.ordered import grouped
from emulator.schemes.decentralized.holdings import Holdings
from emulator.schemes.online.holdings import Askers, is_held_anywhere, pieces_held
from emulator.schemes.online.regions import REAL, Regions
from emulator.schemes.online.replay import Table, admit, common_item, own_part

_of_kind, _at_place = helper(of_kind), helper(at_place)

# `placed_at` is the version that the cache came with. One that is `lost` has missed an update, or is gone.
PLACE = np.dtype([("placed_at", np.int64), ("lost", np.bool_)])
# `version` counts the updates, and `fullest` is the most room that a cache has had booked.
FACTS = np.dtype([*((name, np.int64) for name in ("version", "fullest", "saved_by_xors")), ("codes_whole", np.bool_)])


class RealCaches(Borrowed):
    table: Table
    files: Array  # [tag]
    filled: Array  # This counts each file's pieces.
    firsts: Array  # This is the table from `first_slices`.
    places: Array  # [place]
    joined: Array  # Each cache that has joined has a row, with its region and its kind.
    has_kind: Array  # This says, for each kind, whether such a cache has joined.
    facts: Array


@helper
def covers(caches: RealCaches, pair: int) -> bool:
    table = caches.table
    is_whole = table.common.slices[common_item(table, pair), REAL] == WHOLE
    is_whole |= table.own.slices[pair, REAL] == WHOLE or not table.own.items[pair]["size"]
    return bool(is_whole and not _place(caches, pair)["lost"])


@helper
def covered_since(caches: RealCaches, pair: int) -> int:
    """Return the version that a hit's cache needs, or 0 if it was placed with the file."""
    table = caches.table
    version = max(table.common.items[common_item(table, pair)]["whole_since"], table.own.items[pair]["whole_since"])
    return int(version) if version > _place(caches, pair)["placed_at"] else 0


@helper
def may_code(caches: RealCaches, pair: int) -> bool:
    """Say whether a miss may get its file by coding. That can only turn false while it waits."""
    return not _place(caches, pair)["lost"] and _is_codable(caches, pair)


@helper
def _is_codable(caches: RealCaches, pair: int) -> bool:
    return is_held_anywhere(caches.table, caches.table.pairs[pair]["tag"], caches.facts[0]["codes_whole"])


@helper
def _place(caches: RealCaches, pair: int) -> Array:
    return caches.places[caches.table.pairs[pair]["place"]]  # type: ignore[no-any-return]


@inner
def to_send_plain(caches: RealCaches, pairs: Array, is_plain: Array) -> bool:
    """Mark the due requests whose files go uncoded, and return whether the caches gain from those files.

    `pairs` has all requests for those files, file by file. At the start, `is_plain` marks those that must go uncoded.
    """
    table, gains = caches.table, False
    for row, pair in enumerate(pairs):
        if not row or table.pairs[pair]["tag"] != table.pairs[pairs[row - 1]]["tag"]:
            is_plain[row] |= not _is_codable(caches, pair)
    for was_plain in (False, True):
        _spread_over_files(table, pairs, is_plain)
        for row, pair in enumerate(pairs):
            if is_plain[row] == was_plain and admit(table, REAL, pair, was_plain):
                is_plain[row] = gains = True
    return gains


@helper
def _spread_over_files(table: Table, pairs: Array, is_plain: Array) -> None:
    for row in range(1, len(pairs)):
        is_plain[row] |= is_plain[row - 1] and table.pairs[pairs[row]]["tag"] == table.pairs[pairs[row - 1]]["tag"]
    for row in range(len(pairs) - 1, 0, -1):
        is_plain[row - 1] |= is_plain[row] and table.pairs[pairs[row]]["tag"] == table.pairs[pairs[row - 1]]["tag"]


@inner
def next_update(caches: RealCaches) -> Array:
    """Return the orders for all that has changed since the last update."""
    table, facts = caches.table, caches.facts[0]
    facts["version"] += 1
    facts["fullest"] = max(facts["fullest"], _fullest(caches))
    items, pairs = _take_changes(table.common, facts["version"]), _take_changes(table.own, facts["version"])
    return orders_for(table, caches.files, items, pairs)


@inner
def _take_changes(regions: Regions, version: int) -> Array:
    changed = np.empty(regions.changes[0], np.int64)
    for i in range(len(changed)):
        item = changed[i] = regions.changed[i]
        regions.items[item]["changed"] = False
        regions.items[item]["whole_since"] = version if regions.slices[item, REAL] == WHOLE else 0
    regions.changes[0] = 0
    return changed


@helper
def _fullest(caches: RealCaches) -> int:
    common, own, most = caches.table.common.heaps, caches.table.own.heaps, 0
    for kind, has_joined in enumerate(caches.has_kind):
        most = max(most, common[kind, REAL]["used"] * has_joined)
    for cache in range(len(caches.joined) if own_part(caches.table, REAL) else 0):
        region, kind = caches.joined[cache, 0], caches.joined[cache, 1]
        most = max(most, common[kind, REAL]["used"] + own[region, REAL]["used"])
    return most


@kernel
def orders_for(table: Table, files: Array, items: Array, pairs: Array) -> Array:
    """Return the four columns of `ShareOrders`, for these items of the common regions and pairs of the own ones."""
    orders = np.empty((4, len(items) + len(pairs)), np.int64)
    for row in range(orders.shape[1]):
        if row < len(items):
            tag, kind = divmod(items[row], len(table.common.budgets))
            audience, slices = _of_kind(kind), table.common.slices[items[row], REAL]
        else:
            pair = pairs[row - len(items)]
            tag, audience = table.pairs[pair]["tag"], _at_place(table.pairs[pair]["place"])
            slices = table.own.slices[pair, REAL]
        orders[0, row], orders[1, row], orders[2, row] = audience, files[tag], slices
        orders[3, row] = tag % SALTS if slices % WHOLE else 0
    return orders


@inner
def holdings_for(caches: RealCaches, pairs: Array) -> Holdings:
    """Return what the caches of these requests now hold of their files, which come in the order of their tags."""
    table, count = caches.table, len(pairs)
    askers, wanted = Askers(np.empty_like(pairs), np.empty_like(pairs), np.empty_like(pairs)), np.empty_like(pairs)
    for row, pair in enumerate(pairs):
        askers.places[row], askers.kinds[row] = table.pairs[pair]["place"], table.pairs[pair]["kind"]
        askers.regions[row], wanted[row] = table.own.items[pair]["region"], table.pairs[pair]["tag"]
    tags, group_of = grouped(wanted)
    files, filled, starts = np.empty_like(tags), np.empty_like(tags), np.zeros(len(tags) + 1, np.int64)
    for group, tag in enumerate(tags):
        files[group], filled[group] = caches.files[tag], caches.filled[caches.files[tag]]
        starts[group + 1] = starts[group] + caches.firsts.shape[2]
    holds = pieces_held(table, REAL, caches.firsts, askers, tags, filled)
    return Holdings(files, filled, starts, group_of, holds.reshape((count, starts[-1])))
