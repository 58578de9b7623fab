"""Counts serialized bytes where they enter a link."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from emulator.protocol import framing
from emulator.protocol.events import Volley
from emulator.protocol.framing import Frame

Recorder = Callable[[bytes | memoryview], object]


@dataclass
class Meter:
    payload: int = 0
    header: int = 0
    repair: int = 0
    placement: int = 0
    largest_cache: int = 0
    uplink: int = 0
    control: int = 0
    # (start, end, bytes, whether they are repair) for each use of the broadcast link.
    bursts: list[tuple[float, float, int, bool]] = field(default_factory=list)

    def count_unicast(self, frame: Frame) -> None:
        body = framing.sizes(framing.view(frame))[1]
        self.placement += body
        self.largest_cache = max(self.largest_cache, body)
        self.control += len(frame) - body

    def count_frame(self, frame: Frame, recorder: Recorder | None) -> int:
        """Returns the bytes that it puts on the link."""
        if recorder:
            recorder(framing.view(frame))
        self._add(len(frame), framing.sizes(framing.view(frame))[1])
        return len(frame)

    def counting(self, volley: Volley, recorder: Recorder | None) -> Iterator[bytes]:
        """The volley's datagrams. They are added up once the last one has been read."""
        size = 0
        for datagram in volley.datagrams:
            size += len(datagram)
            if recorder:
                recorder(datagram)
            yield datagram
        self._add(size, volley.payload)

    def _add(self, size: int, payload: int | None) -> None:
        if payload is None:
            self.repair += size
        else:
            self.payload += payload
            self.header += size - payload
