"""Counts serialized bytes where they enter a link."""

from collections.abc import Callable
from dataclasses import dataclass, field

from emulator.protocol import framing
from emulator.protocol.events import Broadcast, Volley
from emulator.protocol.framing import Frame

Recorder = Callable[[memoryview], object]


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

    def count_broadcast(self, output: Broadcast | Volley, recorder: Recorder | None) -> int:
        """Returns the bytes that it puts on the link."""
        if isinstance(output, Broadcast):
            chunks = [framing.view(output.frame)]
            payload: int | None = framing.sizes(chunks[0])[1]
        else:
            chunks, payload = [memoryview(each) for each in output.datagrams], output.payload
        size = sum(map(len, chunks))
        if payload is None:
            self.repair += size
        else:
            self.payload += payload
            self.header += size - payload
        if recorder:
            for chunk in chunks:
                recorder(chunk)
        return size
