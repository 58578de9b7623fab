"""Rebuilding rounds from the datagrams that one user heard."""

import threading
from typing import NamedTuple

import numpy as np

from emulator.client.parsing import parse
from emulator.coding import erasure
from emulator.kernels.arrays import Array
from emulator.wire.bulk import Delivery
from emulator.wire.datagram import Geometry, Shards
from emulator.wire.framing import ProtocolError
from emulator.wire.messages import Poll

Blocks = dict[int, list[Shards]]
_ROUNDS_SHARED = 4
# A block's arrivals are merged beyond this many, so that repeated datagrams cannot pile up.
_MOST_ARRIVALS = 8
# A follower hears every round, and may go long without a poll. What is dropped too soon only takes more repair.
MOST_UNPOLLED = 256


class _Rebuilt(NamedTuple):
    blocks: Blocks
    frame: Array
    delivery: Delivery


class SharedFrames:
    """Users of one process share one copy of a frame. Each gets it only by showing the same datagrams or bytes."""

    def __init__(self, rounds: int = _ROUNDS_SHARED) -> None:
        self._most = rounds
        self._rounds: dict[int, _Rebuilt] = {}
        self._lock = threading.Lock()

    def rebuild(self, number: int, blocks: Blocks, geometry: Geometry) -> Delivery | list[int]:
        """Return the round, or else the blocks that their repair symbols do not yet determine."""
        known = self._rounds.get(number)
        if known and (known.blocks == blocks or _rebuilds_to(known.frame, blocks, geometry)):
            return known.delivery
        frame, unsolved = np.empty(geometry.size, np.uint8), []
        for block in range(geometry.blocks):
            if (data := _repaired(blocks, block, geometry)) is None:
                unsolved.append(block)
            else:
                frame[geometry.span(block)] = data
        if unsolved:
            return unsolved
        delivery = parse(frame)
        if not isinstance(delivery, Delivery):
            raise ProtocolError("has a round that is no delivery")
        with self._lock:
            self._rounds[number] = _Rebuilt(blocks, frame, delivery)
            if len(self._rounds) > self._most:
                del self._rounds[next(iter(self._rounds))]
        return delivery


class Receiver:
    __slots__ = ("_heard", "_newest_polled", "_shared", "incomplete")

    def __init__(self, shared: SharedFrames) -> None:
        self._shared = shared
        self._heard: dict[int, Blocks] = {}
        self._newest_polled = -1
        self.incomplete: set[int] = set()

    def hear(self, shards: Shards) -> None:
        # First polls come in the order of the rounds, so an older round never polled is not for this user.
        if shards.round > self._newest_polled or shards.round in self.incomplete:
            arrivals = self._heard.setdefault(shards.round, {}).setdefault(shards.block, [])
            arrivals.append(shards)
            if len(arrivals) > _MOST_ARRIVALS:
                arrivals[:] = [Shards.of(shards.round, shards.block, _merged(arrivals))]
            if len(self._heard) > MOST_UNPOLLED + len(self.incomplete):
                del self._heard[next(number for number in self._heard if number not in self.incomplete)]

    def answer(self, poll: Poll) -> Delivery | bytes:
        """Return the round if it is whole, or else how many datagrams each block lacks."""
        if poll.size < 1 or poll.shard < 1:
            raise ProtocolError("polls for an empty round")
        self._newest_polled = max(self._newest_polled, poll.round)
        self.incomplete.add(poll.round)
        for number in [n for n in self._heard if n < poll.round and n not in self.incomplete]:
            del self._heard[number]
        blocks, geometry = self._heard.get(poll.round, {}), Geometry(poll.size, poll.shard)
        lacks = [max(0, geometry.shards_in(b) - _distinct(blocks.get(b, []))) for b in range(geometry.blocks)]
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


def _merged(arrivals: list[Shards]) -> dict[int, bytes]:
    bodies: dict[int, bytes] = {}
    for shards in arrivals:
        bodies.update(zip(shards.indices, shards.bodies, strict=True))
    return bodies


def _distinct(arrivals: list[Shards]) -> int:
    return len(arrivals[0].bodies if len(arrivals) == 1 else _merged(arrivals))


def _rebuilds_to(frame: Array, blocks: Blocks, geometry: Geometry) -> bool:
    """Compare block by block, which needs no second array as large as the frame."""
    return len(frame) == geometry.size and all(
        (data := _repaired(blocks, block, geometry)) is not None and np.array_equal(data, frame[geometry.span(block)])
        for block in range(geometry.blocks)
    )


def _repaired(blocks: Blocks, block: int, geometry: Geometry) -> Array | None:
    """Return a block's bytes, or None if its repair symbols do not determine what was lost."""
    bodies, count, span = _merged(blocks.get(block, [])), geometry.shards_in(block), geometry.span(block)
    size = span.stop - span.start
    width = min(geometry.shard, size)
    gap = bytes(width)
    data = b"".join([bodies.get(index, gap) for index in range(count)])
    missing = [index for index in range(count) if index not in bodies]
    if not missing and len(data) == size:
        return np.frombuffer(data, np.uint8)
    checks = [index for index in bodies if index >= count]
    symbols = _symbols(data, count, width)
    sums = _symbols(b"".join(bodies[index] for index in checks), len(checks), width)
    if erasure.recover(symbols, np.array(missing, np.int64), np.array(checks, np.int64) - count, sums):
        return symbols[:, :width].ravel()[:size]
    return None


def _symbols(data: bytes, count: int, width: int) -> Array:
    if len(data) > count * width:
        raise ProtocolError("has a datagram of the wrong size")
    symbols = erasure.blank(count, width)
    symbols[:, :width] = np.frombuffer(data.ljust(count * width, b"\0"), np.uint8).reshape(count, width)
    return symbols
