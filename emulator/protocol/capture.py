"""Reading a stored broadcast: whole frames, or the datagrams that carried them."""

from collections.abc import Iterator

import numpy as np

from emulator.coding.rows import Array
from emulator.protocol import datagram, framing
from emulator.protocol.bulk import Delivery
from emulator.protocol.framing import ProtocolError
from emulator.protocol.messages import End, parse

_MISSING = "is cut short or has parts missing"


def read_rounds(data: Array, secret: bytes = b"") -> Iterator[Delivery]:
    """Every round in order. Any cut or change raises ProtocolError, at the latest after the last round."""
    in_datagrams = len(data) and data[0] == datagram.MARK
    frames = _from_datagrams(data.data, secret) if in_datagrams else _whole_frames(data)
    for number, frame in enumerate(frames):
        match parse(frame):
            case Delivery() as delivery if delivery.round == number:
                yield delivery
            case End(rounds) if rounds == number:
                if next(frames, None) is not None:
                    raise ProtocolError("has bytes after its end")
                return
            case Delivery() | End():
                raise ProtocolError(_MISSING)
            case _:
                raise ProtocolError("is not a broadcast")
    raise ProtocolError("is cut short")


def _whole_frames(data: Array) -> Iterator[Array]:
    while len(data):
        size = framing.sizes(data.data)[0]
        yield data[:size]
        data = data[size:]


def _from_datagrams(data: memoryview, secret: bytes) -> Iterator[Array]:
    """A capture holds all that was sent, so each round's own shards are there, in order, before any repair."""
    sealer, frame, size, number = None, bytearray(), 0, 0
    while len(data):
        if len(data) < datagram.HEADER.size:
            raise ProtocolError("is cut short")
        _, length, run_id, *_ = datagram.HEADER.unpack_from(data)
        if len(data) < length:
            raise ProtocolError("is cut short")
        sealer = sealer or datagram.Sealer(secret, run_id)
        opened = sealer.open([bytes(data[:length])])
        if not opened:
            raise ProtocolError("has been altered, or needs the server's --key-file: a datagram's tag does not match")
        data = data[length:]
        if opened[0].round == number:
            frame += opened[0].bodies[0]
            size = size or framing.sizes(memoryview(bytes(frame)))[0]
            if len(frame) >= size:
                yield np.frombuffer(frame, np.uint8)
                frame, size, number = bytearray(), 0, number + 1
        elif opened[0].round > number:
            raise ProtocolError(_MISSING)
