"""A frame as datagrams: shards of equal size, in blocks that are repaired one by one."""

import struct
from collections.abc import Iterable
from hmac import compare_digest
from typing import NamedTuple

from blake3 import blake3

from emulator.protocol.auth import derive

MARK = 0xD1  # a datagram, of version 1
HEADER = struct.Struct("<BH8sIIH")  # mark, size, run id, round, block, index
TAG_SIZE = 8
BLOCK_SHARDS = 128
MOST_INDEX = 0xFFFF
_IP_AND_UDP = 28


def shard_size(mtu: int) -> int:
    return mtu - _IP_AND_UDP - HEADER.size - TAG_SIZE


class Shards(NamedTuple):
    """Datagrams of one block by index: its own shards first, then repair symbols."""

    round: int
    block: int
    bodies: dict[int, bytes]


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
        self._key = derive(secret, "datagrams", run_id)

    def seal(self, number: int, block: int, index: int, body: bytes | memoryview) -> bytes:
        signed = HEADER.pack(MARK, HEADER.size + len(body) + TAG_SIZE, self.run_id, number, block, index) + body
        return signed + blake3(signed, key=self._key).digest(TAG_SIZE)

    def open(self, datagrams: Iterable[bytes]) -> list[Shards]:
        """The genuine ones, by block. The tag covers the run id, so other runs' datagrams fall out too."""
        blocks: dict[tuple[int, int], dict[int, bytes]] = {}
        key, run_id, start = self._key, self.run_id, HEADER.size
        for datagram in datagrams:
            if len(datagram) > start + TAG_SIZE:
                _, _, sender, number, block, index = HEADER.unpack_from(datagram)
                signed = datagram[:-TAG_SIZE]
                if sender == run_id and compare_digest(blake3(signed, key=key).digest(TAG_SIZE), datagram[-TAG_SIZE:]):
                    blocks.setdefault((number, block), {})[index] = signed[start:]
        return [Shards(*where, bodies) for where, bodies in blocks.items()]
