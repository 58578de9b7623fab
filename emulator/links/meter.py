"""A meter counts serialized bytes where they enter a link."""

from collections import UserList
from collections.abc import Callable, MutableSequence, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from emulator.kernels.arrays import Array
from emulator.wire import framing
from emulator.wire.events import SERVER, Broadcast, DatagramBatch
from emulator.wire.framing import Frame

Recorder = Callable[[bytes | memoryview], object]


_MOST_LISTED = 100_000
BURST = np.dtype([("start", np.float64), ("end", np.float64), ("size", np.int64), ("is_repair", np.bool_)])


class Bursts(UserList[tuple[float, float, int, bool]]):
    """`Bursts` lists each use of the broadcast link. Records from a count become a list only if one is asked for."""

    def __init__(self, listed: Any = None) -> None:
        self._given = [] if listed is None else listed

    @cached_property
    def data(self) -> list[tuple[float, float, int, bool]]:  # type: ignore[override]
        return list(self._given.tolist() if isinstance(self._given, np.ndarray) else self._given)

    def for_report(self) -> MutableSequence[tuple[float, float, int, bool]]:
        """Return a true list, unless that would take long to make."""
        return self.data if len(self._given) <= _MOST_LISTED else self

    @property
    def records(self) -> Array:
        return np.asarray(vars(self).get("data", self._given), BURST)


@dataclass
class Meter:
    payload: int = 0
    header: int = 0
    repair: int = 0
    placement: int = 0
    uplink: int = 0
    control: int = 0
    bursts: Bursts = field(default_factory=Bursts)
    # This has the payload and all bytes by sender and speed, except what the server sent at the link's own speed.
    routed: dict[tuple[int, float | None], tuple[int, int]] = field(default_factory=dict)
    # These are the meters of the mirrors' links.
    onward: list["Meter"] = field(default_factory=list)

    def count_unicast(self, frame: Frame) -> None:
        self.count_to_one(len(frame), framing.sizes(framing.view(frame))[1])

    def count_to_one(self, size: int, body: int) -> None:
        self.placement += body
        self.control += size - body

    def count_frame(self, sent: Broadcast, recorder: Recorder | None, antennas: int = 0) -> int:
        """Count a frame, and return its bytes on the link. Antennas send at one time, so their signals count once."""
        if recorder:
            recorder(framing.view(sent.frame))
        size, body = framing.sizes(framing.view(sent.frame))
        payload = body // max(1, antennas)
        self.add_round(size - body + payload, payload)
        self.note_route(sent.sender, sent.speed, size - body + payload, payload)
        return size - body + payload

    def note_route(self, sender: int, speed: float | None, size: int, payload: int) -> None:
        if sender != SERVER or speed:
            before = self.routed.get((sender, speed), (0, 0))
            self.routed[sender, speed] = before[0] + payload, before[1] + size

    def count_datagrams(
        self, batch: DatagramBatch, first: int, datagrams: Sequence[bytes], recorder: Recorder | None
    ) -> int:
        """Count some of a batch's datagrams, from its `first` on, and return their bytes."""
        if recorder:
            recorder(b"".join(datagrams))
        size, payload = sum(map(len, datagrams)), batch.payload
        if payload is None:
            self.repair += size
        else:
            self.add_round(size, int(payload[first + len(datagrams)] - payload[first]))
        return size

    def add_round(self, size: int, payload: int) -> None:
        self.payload += payload
        self.header += size - payload
