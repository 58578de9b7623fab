"""Counts serialized bytes where they enter a link."""

from collections.abc import Callable, Sequence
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
    uplink: int = 0
    control: int = 0
    # (start, end, bytes, whether they are repair) for each use of the broadcast link.
    bursts: list[tuple[float, float, int, bool]] = field(default_factory=list)

    def count_unicast(self, frame: Frame) -> None:
        self.count_to_one(len(frame), framing.sizes(framing.view(frame))[1])

    def count_to_one(self, size: int, body: int) -> None:
        self.placement += body
        self.control += size - body

    def count_frame(self, frame: Frame, recorder: Recorder | None) -> int:
        """Returns the bytes that it puts on the link."""
        if recorder:
            recorder(framing.view(frame))
        self.add(len(frame), framing.sizes(framing.view(frame))[1])
        return len(frame)

    def count_datagrams(self, volley: Volley, first: int, datagrams: Sequence[bytes], recorder: Recorder | None) -> int:
        """Some of a volley's, from its `first` on. Returns their bytes."""
        if recorder:
            recorder(b"".join(datagrams))
        size, payload = sum(map(len, datagrams)), volley.payload
        self.add(size, None if payload is None else int(payload[first + len(datagrams)] - payload[first]))
        return size

    def add(self, size: int, payload: int | None) -> None:
        """None marks repair."""
        if payload is None:
            self.repair += size
        else:
            self.payload += payload
            self.header += size - payload
