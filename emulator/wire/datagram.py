"""A frame as datagrams: shards of equal size, in blocks that are repaired one by one."""

from array import array
from collections import defaultdict
from itertools import compress
from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array, positions

BLOCK_SHARDS = 128
MOST_INDEX = 0xFFFF
# At most this many blocks take turns, so that a receiver has few of them open at a time.
_MOST_INTERLEAVED = 64


def interleaved(counts: Array) -> Array:
    """Return the order in which to send blocks of so many datagrams, as positions in the blocks laid end to end.

    Blocks take turns, so that a run of losses costs each of them little. Repair goes by the worst-off user of each.
    """
    bands = -(-len(counts) // _MOST_INTERLEAVED)
    band = np.repeat(np.arange(len(counts)) * bands // max(len(counts), 1), counts)
    return np.lexsort((positions(counts), band))


class Shards(NamedTuple):
    """`Shards` are datagrams of one block. Its own shards have the first indices, and repair symbols the rest.

    Every user keeps one for each block of a round, so it is no dict, which takes four times the memory.
    """

    round: int
    block: int
    indices: "array[int]"
    bodies: tuple[bytes, ...]

    @classmethod
    def of(cls, number: int, block: int, by_index: dict[int, bytes]) -> "Shards":
        return cls(number, block, array("H", by_index), tuple(by_index.values()))

    def only(self, arrived: bytes) -> "Shards":
        indices, bodies = compress(self.indices, arrived), compress(self.bodies, arrived)
        return Shards(self.round, self.block, array("H", indices), tuple(bodies))


# This has datagrams' bodies by round and block, and then by index.
Opened = defaultdict[tuple[int, int], dict[int, bytes]]


def as_shards(blocks: Opened) -> list[Shards]:
    return [Shards.of(*where, bodies) for where, bodies in blocks.items()]


class Geometry(NamedTuple):
    size: int
    shard: int

    @property
    def blocks(self) -> int:
        return -(-self.size // (self.shard * BLOCK_SHARDS))

    def span(self, block: int) -> slice:
        return slice(block * self.shard * BLOCK_SHARDS, min(self.size, (block + 1) * self.shard * BLOCK_SHARDS))

    def shards_in(self, block: int) -> int:
        return min(BLOCK_SHARDS, -(-self.size // self.shard) - block * BLOCK_SHARDS)
