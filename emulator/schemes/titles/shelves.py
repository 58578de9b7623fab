"""What the caches hold now, as the server knows it. All caches of one kind hear the same, so they have equal levels.

Caches that follow the demand gain only from a segment that is broadcast whole. They drop nothing until its room is
needed, and then the least valuable of what they should no longer hold.
"""

import numpy as np

from emulator.kernels.arrays import Array, positions
from emulator.kernels.borrowed import Borrowed
from emulator.kernels.jit import helper, inner, int64
from emulator.kernels.ordered import first_at_least
from emulator.schemes.titles.allocation import Allocation, Room


class Shelves(Borrowed):
    levels: Array  # [kind, segment]
    rooms: Array  # This has each kind's free bytes.
    in_use: Array  # This marks the segments of the coded round that is under way, which no cache may drop.
    wanted: Array  # [kind, block], as in an `Allocation`
    ends: Array  # [kind, block], likewise
    highest: Array  # No segment of a block has a higher level than `highest[kind, block]`.
    victims: Array  # This has all blocks, the least valuable first.
    passed: Array  # Each kind has nothing to drop in so many of the victims.
    starts: Array  # [block]
    sizes: Array  # [block]
    pieces: int
    width: int
    segment_size: int


def shelves_for(room: Room, allocation: Allocation) -> Shelves:
    """Make shelves that hold all of this allocation."""
    segments, blocks, kinds = room.segments, room.blocks, len(room.budgets)
    levels, rooms = np.zeros((kinds, len(segments)), np.int16), room.budgets.copy()
    for kind, (wanted, ends) in enumerate(zip(allocation.levels.astype(np.int64), allocation.ends, strict=True)):
        counts = (ends - blocks.starts[:-1]) * (wanted > 0)
        levels[kind, np.repeat(blocks.starts[:-1], counts) + positions(counts)] = np.repeat(wanted, counts)
        whole = np.minimum(counts * segments.size, blocks.sizes)
        rooms[kind] -= np.where(wanted == segments.pieces, whole, counts * wanted * segments.width).sum()
    return Shelves(
        *(levels, rooms, np.zeros(len(segments), np.bool_)),
        *(allocation.levels.copy(), allocation.ends.copy(), allocation.levels.copy()),
        *(np.arange(len(blocks.titles)), np.zeros(kinds, np.int64), blocks.starts, blocks.sizes),
        *(segments.pieces, segments.width, segments.size),
    )


def aim_at(shelves: Shelves, allocation: Allocation) -> None:
    """Have the caches move towards this allocation as they hear its segments."""
    is_worthless = np.ones(len(shelves.victims), np.bool_)
    is_worthless[allocation.order] = False
    shelves.victims[:] = np.append(np.flatnonzero(is_worthless), allocation.order[::-1])
    shelves.wanted[:], shelves.ends[:], shelves.passed[:] = allocation.levels, allocation.ends, 0


@inner
def overhear(shelves: Shelves, segment: int, orders: list[int]) -> None:
    """Let the caches keep what they want of a segment. Each change adds a kind, a segment and a level to `orders`."""
    block = first_at_least(shelves.starts, segment + 1) - 1
    for kind in range(len(shelves.rooms)):
        level = _wanted(shelves, kind, block, segment)
        more = _bytes(shelves, block, segment, level) - _bytes(shelves, block, segment, shelves.levels[kind, segment])
        if more > 0:
            _make_room(shelves, kind, more, orders)
            if more <= shelves.rooms[kind]:
                _order(shelves, kind, block, segment, level, orders)
                shelves.highest[kind, block] = max(shelves.highest[kind, block], level)


@inner
def _make_room(shelves: Shelves, kind: int, room: int, orders: list[int]) -> None:
    while shelves.rooms[kind] < room and shelves.passed[kind] < len(shelves.victims):
        block, highest = shelves.victims[shelves.passed[kind]], 0
        first, end = shelves.starts[block], shelves.starts[block + 1]
        if shelves.highest[kind, block] > _wanted(shelves, kind, block, end - 1):
            for segment in range(end - 1, first - 1, -1):
                level = _wanted(shelves, kind, block, segment)
                if shelves.levels[kind, segment] > level and not shelves.in_use[segment]:
                    _order(shelves, kind, block, segment, level, orders)
                    if shelves.rooms[kind] >= room:
                        return
                highest = max(highest, shelves.levels[kind, segment])
            shelves.highest[kind, block] = highest
        shelves.passed[kind] += 1


@inner
def _order(shelves: Shelves, kind: int, block: int, segment: int, level: int, orders: list[int]) -> None:
    freed = _bytes(shelves, block, segment, shelves.levels[kind, segment]) - _bytes(shelves, block, segment, level)
    shelves.rooms[kind] += freed
    shelves.levels[kind, segment] = level
    for number in (kind, segment, level):
        orders.append(number)


@helper
def _wanted(shelves: Shelves, kind: int, block: int, segment: int) -> int:
    return int64(shelves.wanted[kind, block]) if segment < shelves.ends[kind, block] else 0


@helper
def _bytes(shelves: Shelves, block: int, segment: int, level: int) -> int:
    if level < shelves.pieces:
        return level * shelves.width
    return int(
        min(shelves.segment_size, shelves.sizes[block] - (segment - shelves.starts[block]) * shelves.segment_size)
    )
