"""The simulated broadcast link: one queue of fixed bandwidth, a fixed delay, and each user's losses."""

from collections.abc import Callable

from emulator.network.losses import Losses
from emulator.network.meter import Meter, Recorder
from emulator.protocol.bulk import Delivery
from emulator.protocol.datagram import Sealer, Shards
from emulator.protocol.events import Broadcast, Volley
from emulator.protocol.messages import parse

# For one user: what it hears of a transmission, and how many seconds later than the rest each part comes.
Hearing = Callable[[int], list[tuple[float, Delivery | Shards]]]


class Channel:
    def __init__(
        self,
        bandwidth: float,
        delay: float,
        sealer: Sealer,
        losses: Callable[[int], Losses],
        recorder: Recorder | None = None,
    ) -> None:
        self.delay, self.meter = delay, Meter()
        self._bandwidth, self._sealer, self._losses, self._recorder = bandwidth, sealer, losses, recorder
        self._free_at = 0.0

    def transmit(self, output: Broadcast | Volley, now: float) -> float:
        """Queue it, and return when its last bit has left."""
        if isinstance(output, Volley):
            size = sum(map(len, self.meter.counting(output, self._recorder)))
        else:
            size = self.meter.count_frame(output.frame, self._recorder)
        start = max(now, self._free_at)
        self._free_at = start + 8 * size / self._bandwidth
        self.meter.bursts.append((start, self._free_at, size, isinstance(output, Volley) and output.payload is None))
        return self._free_at

    def hearing(self, output: Broadcast | Volley) -> Hearing:
        """The bytes are parsed once, and the users share the result."""
        if isinstance(output, Volley):
            blocks = self._sealer.open(output.datagrams)
            return lambda user: [(0.0, shards) for shards in self._losses(user).filter(blocks)]
        message = parse(output.frame)
        return lambda _: [(0.0, message)] if isinstance(message, Delivery) else []
