"""Reading a stored broadcast: whole frames, or the datagrams that carried them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emulator.client.parsing import parse
from emulator.kernels.arrays import Array
from emulator.wire import framing
from emulator.wire.bulk import Delivery
from emulator.wire.datagram import BLOCK_SHARDS
from emulator.wire.framing import ProtocolError
from emulator.wire.messages import End
from emulator.wire.sealing import BY_MARK, LIVE, Sealer, Tagging
from emulator.wire.signals import Signals

_MISSING = "is cut short or has parts missing"


class EndMissingError(ProtocolError):
    """The broadcast stops early, though all that came before was whole and unaltered."""


class Tally(NamedTuple):
    payload: int
    header: int
    repair: int
    whole_rounds: int


class _Datagram(NamedTuple):
    """`offset` is the shard's place in its round's frame, or None for repair. A shard that `completes` is the last."""

    size: int
    shard: bytes | memoryview
    round: int
    offset: int | None
    frame_size: int
    body_size: int
    completes: bool


def is_live(data: Array) -> bool:
    """Say whether a live server wrote the capture, in which case a kill may have ended it anywhere."""
    kind = _kind_of(data.data)
    return bool(kind and len(data) >= kind.header.size and kind.header.unpack_from(data.data)[2].endswith(LIVE))


def read_rounds(data: Array, secret: bytes = b"") -> Iterator[Delivery | Signals]:
    """Yield every round in order. Any cut or change raises ProtocolError, at the latest after the last round."""
    frames = _from_datagrams(data.data, secret) if _kind_of(data.data) else _whole_frames(data)
    for number, frame in enumerate(frames):
        match parse(frame):
            case Delivery() as delivery if delivery.round == number:
                yield delivery
            case Signals() as signals if signals.first.round == number:
                yield signals
            case End(rounds) if rounds == number:
                if next(frames, None) is not None:
                    raise ProtocolError("has bytes after its end")
                return
            case End():
                raise EndMissingError(_MISSING)
            case Delivery() | Signals():
                raise ProtocolError(_MISSING)
            case _:
                raise ProtocolError("is not a broadcast")
    raise EndMissingError("is cut short")


def tally(data: Array) -> Tally:
    """Count the traffic in a capture of datagrams, up to where it stops. It checks no tag, so it needs no key."""
    payload = header = repair = whole = 0
    try:
        for each in _datagrams(data.data):
            if each.offset is None:
                repair += each.size
                continue
            end = each.frame_size - framing.CHECKSUM_SIZE
            shard_end = each.offset + len(each.shard)
            own = max(0, min(shard_end, end) - max(each.offset, end - each.body_size))
            payload, header = payload + own, header + each.size - own
            whole += each.completes and each.round == whole
    except EndMissingError:
        pass
    return Tally(payload, header, repair, whole)


def _kind_of(data: memoryview) -> type[Sealer] | None:
    return BY_MARK.get(data[0]) if len(data) else None


def _whole_frames(data: Array) -> Iterator[Array]:
    while len(data):
        size = framing.sizes(data.data)[0]
        yield data[:size]
        data = data[size:]


def _datagrams(data: memoryview, secret: bytes | None = None) -> Iterator[_Datagram]:
    """A capture holds all that was sent, so a round's own shards come before its repair, the first of them first."""
    sealer, number, frame_size, body_size, shard, lacking = None, -1, 0, 0, 0, 0
    kind = _kind_of(data) or Tagging
    while len(data):
        if len(data) < kind.header.size or len(data) < kind.header.unpack_from(data)[1]:
            raise EndMissingError("is cut short")
        mark, length, run_id, own_round, block, index = kind.header.unpack_from(data)
        own, data = data[:length], data[length:]
        if secret is not None:
            sealer = sealer or kind(secret, run_id)
        body: bytes | memoryview = own[kind.header.size : -kind.tag_size]
        if sealer:
            body = next((shards.bodies[0] for shards in sealer.open([bytes(own)])), b"")
        if mark != kind.mark or not len(body):
            raise ProtocolError("has been altered, or needs the server's --key-file: a datagram's tag does not match")
        if own_round > number:
            if block or index:
                raise ProtocolError(_MISSING)
            number, shard, (frame_size, body_size) = own_round, len(body), framing.sizes(memoryview(body))
            lacking = frame_size
        if own_round == number and lacking > 0:
            lacking -= len(body)
            offset = (block * BLOCK_SHARDS + index) * shard
            yield _Datagram(length, body, number, offset, frame_size, body_size, lacking <= 0)
        else:
            yield _Datagram(length, body, own_round, None, 0, 0, False)


def _from_datagrams(data: memoryview, secret: bytes) -> Iterator[Array]:
    frame = np.empty(0, np.uint8)
    for each in _datagrams(data, secret):
        if each.offset is not None:
            body = each.shard
            if not each.offset:
                frame = np.empty(each.frame_size, np.uint8)
            if each.offset + len(body) > len(frame):
                raise ProtocolError(_MISSING)
            frame.data[each.offset : each.offset + len(body)] = body
            if each.completes:
                yield frame
