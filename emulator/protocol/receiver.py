"""Rebuilding rounds from the datagrams that one user heard."""

import threading
from typing import NamedTuple

import numpy as np

from emulator.coding import erasure
from emulator.coding.rows import Array
from emulator.coding.threads import scratch
from emulator.protocol.bulk import Delivery
from emulator.protocol.datagram import Geometry, Shards
from emulator.protocol.framing import ProtocolError
from emulator.protocol.messages import Poll, parse

Blocks = dict[int, dict[int, bytes]]
_ROUNDS_SHARED = 4


class _Rebuilt(NamedTuple):
    blocks: Blocks
    frame: Array
    delivery: Delivery


class SharedFrames:
    """One copy of a frame for the users of a process.

    A user gets it only by showing the same datagrams, or the same bytes rebuilt from its own.
    """

    def __init__(self) -> None:
        self._rounds: dict[int, _Rebuilt] = {}
        self._lock = threading.Lock()

    def rebuild(self, number: int, blocks: Blocks, geometry: Geometry) -> Delivery | list[int]:
        """The round, or the blocks that their repair symbols do not yet determine."""
        known = self._rounds.get(number)
        if known and known.blocks == blocks:
            return known.delivery
        frame = scratch("frame", geometry.size) if known else np.empty(geometry.size, np.uint8)
        if unsolved := assemble(blocks, geometry, frame):
            return unsolved
        if known and _same(known.frame, frame):
            return known.delivery
        frame = frame.copy() if known else frame
        delivery = parse(frame)
        if not isinstance(delivery, Delivery):
            raise ProtocolError("has a round that is no delivery")
        with self._lock:
            self._rounds[number] = _Rebuilt(blocks, frame, delivery)
            if len(self._rounds) > _ROUNDS_SHARED:
                del self._rounds[next(iter(self._rounds))]
        return delivery


class Receiver:
    def __init__(self, shared: SharedFrames) -> None:
        self._shared = shared
        self._heard: dict[int, Blocks] = {}
        self._newest_polled = -1
        self.incomplete: set[int] = set()

    def hear(self, shards: Shards) -> None:
        # First polls come in the order of the rounds, so an older round never polled is not for this user.
        if shards.round > self._newest_polled or shards.round in self.incomplete:
            self._heard.setdefault(shards.round, {}).setdefault(shards.block, {}).update(shards.bodies)

    def answer(self, poll: Poll) -> Delivery | bytes:
        """The round if it is whole, or else how many datagrams each block lacks."""
        if poll.size < 1 or poll.shard < 1:
            raise ProtocolError("polls for an empty round")
        self._newest_polled = max(self._newest_polled, poll.round)
        self.incomplete.add(poll.round)
        for number in [n for n in self._heard if n < poll.round and n not in self.incomplete]:
            del self._heard[number]
        blocks, geometry = self._heard.get(poll.round, {}), Geometry(poll.size, poll.shard)
        lacks = [max(0, geometry.shards_in(b) - len(blocks.get(b, ()))) for b in range(geometry.blocks)]
        if not any(lacks):
            rebuilt = self._shared.rebuild(poll.round, blocks, geometry)
            if isinstance(rebuilt, Delivery):
                self.drop(poll.round)
                return rebuilt
            for block in rebuilt:
                lacks[block] = 1
        return bytes(lacks)

    def drop(self, number: int) -> None:
        self._heard.pop(number, None)
        self.incomplete.discard(number)

    def clear(self) -> None:
        self._heard.clear()
        self.incomplete.clear()


def assemble(blocks: Blocks, geometry: Geometry, frame: Array) -> list[int]:
    """Write each block into `frame`, mending its losses. Returns the blocks that cannot be mended."""
    unsolved = []
    for block in range(geometry.blocks):
        bodies, count, target = blocks.get(block, {}), geometry.shards_in(block), frame[geometry.span(block)]
        width = min(geometry.shard, len(target))
        gap = bytes(width)
        data = b"".join([bodies.get(index, gap) for index in range(count)])
        missing = [index for index in range(count) if index not in bodies]
        if not missing and len(data) == len(target):
            target.data[:] = data
            continue
        checks = [index for index in bodies if index >= count]
        symbols, sums = (
            _symbols(data, count, width),
            _symbols(b"".join(bodies[i] for i in checks), len(checks), width),
        )
        if erasure.recover(symbols, np.array(missing, np.int64), np.array(checks, np.int64) - count, sums):
            target[:] = symbols[:, :width].ravel()[: len(target)]
        else:
            unsolved.append(block)
    return unsolved


def _symbols(data: bytes, count: int, width: int) -> Array:
    if len(data) > count * width:
        raise ProtocolError("has a datagram of the wrong size")
    symbols = erasure.blank(count, width)
    symbols[:, :width] = np.frombuffer(data.ljust(count * width, b"\0"), np.uint8).reshape(count, width)
    return symbols


def _same(one: Array, other: Array) -> bool:
    stretch = 1 << 18  # compared in stretches, to need no array as large as the frame
    return len(one) == len(other) and all(
        np.array_equal(one[at : at + stretch], other[at : at + stretch]) for at in range(0, len(one), stretch)
    )
