"""A frame as datagrams: shards of equal size, in blocks that are repaired one by one."""

import struct
from array import array
from collections import defaultdict
from collections.abc import Iterable
from hashlib import blake2b
from hmac import compare_digest
from itertools import compress
from typing import NamedTuple

import numpy as np

from emulator.coding.rows import Array, positions
from emulator.protocol.auth import derive

MARK = 0xD1  # a datagram, of version 1
HEADER = struct.Struct("<BH8sIIH")  # mark, size, run id, round, block, index
TAG_SIZE = 8
BLOCK_SHARDS = 128
MOST_INDEX = 0xFFFF
_IP_AND_UDP = 28
# At most this many blocks take turns, so that a receiver has few of them open at a time.
_MOST_INTERLEAVED = 64
# A run id that ends so is a live server's, whose capture may stop anywhere.
LIVE = b"\xff\xff"


def shard_size(mtu: int) -> int:
    return mtu - _IP_AND_UDP - HEADER.size - TAG_SIZE


def interleaved(counts: Array) -> Array:
    """The order in which to send blocks of so many datagrams, as positions in the blocks laid end to end.

    Blocks take turns, so that a run of losses costs each of them little. Repair goes by the worst-off user of each.
    """
    bands = -(-len(counts) // _MOST_INTERLEAVED)
    band = np.repeat(np.arange(len(counts)) * bands // max(len(counts), 1), counts)
    return np.lexsort((positions(counts), band))


class Shards(NamedTuple):
    """Datagrams of one block. Its own shards have the first indices, and repair symbols the rest.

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
        """`arrived` has a 0 or a 1 for each datagram."""
        indices, bodies = compress(self.indices, arrived), compress(self.bodies, arrived)
        return Shards(self.round, self.block, array("H", indices), tuple(bodies))


# Bodies by round and block, and then by index.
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


class Sealer:
    """Makes and checks the datagrams of one run."""

    def __init__(self, secret: bytes, run_id: bytes) -> None:
        self.run_id = run_id
        # On input this short, BLAKE2b is half as fast again as BLAKE3.
        self._new_tag = blake2b(key=derive(secret, "datagrams", run_id), digest_size=TAG_SIZE).copy

    def seal(self, number: int, block: int, index: int, body: bytes | memoryview) -> bytes:
        signed = HEADER.pack(MARK, HEADER.size + len(body) + TAG_SIZE, self.run_id, number, block, index) + body
        tag = self._new_tag()
        tag.update(signed)
        return signed + tag.digest()

    def open(self, datagrams: Iterable[bytes]) -> list[Shards]:
        """The genuine ones, by block. The key depends on the run id, so other runs' datagrams fall out too."""
        blocks: Opened = defaultdict(dict)
        self.open_into(blocks, datagrams)
        return as_shards(blocks)

    def open_into(self, blocks: Opened, datagrams: Iterable[bytes]) -> None:
        new_tag, unpack, start = self._new_tag, HEADER.unpack_from, HEADER.size
        for datagram in datagrams:
            tag = new_tag()
            tag.update(datagram[:-TAG_SIZE])
            if compare_digest(tag.digest(), datagram[-TAG_SIZE:]) and len(datagram) > start + TAG_SIZE:
                _, _, _, number, block, index = unpack(datagram)
                blocks[number, block][index] = datagram[start:-TAG_SIZE]
