"""The simulated broadcast link: one queue of fixed bandwidth, a fixed delay, and each user's losses."""

from collections.abc import Callable, Iterable, Iterator

from emulator.links.losses import Losses
from emulator.links.meter import Meter, Recorder
from emulator.links.queue import start_and_end
from emulator.wire.datagram import Shards
from emulator.wire.events import Broadcast, DatagramBatch
from emulator.wire.sealing import Sealer

# Given a user, this returns what it hears of a transmission, and how many seconds late each part comes.
Hearing = Callable[[int], list[tuple[float, Shards]]]


class Channel:
    """A `Channel` sends one thing after another, whoever the sender is. Each arrives `delay` after it has left."""

    def __init__(
        self,
        bandwidth: float,
        delay: float,
        sealer: Sealer,
        losses: Callable[[int], Losses],
        recorder: Recorder | None = None,
        antennas: int = 0,
    ) -> None:
        self.meter, self.delay, self._bandwidth, self._free_at = Meter(), delay, bandwidth, 0.0
        self._sealer, self._losses, self._recorder, self._antennas = sealer, losses, recorder, antennas

    def transmit(self, output: Broadcast | DatagramBatch, now: float) -> float:
        """Queue a frame or datagrams, and return when the last bit has left."""
        if isinstance(output, DatagramBatch):
            size, speed = self.meter.count_datagrams(output, 0, list(output.datagrams), self._recorder), None
        else:
            size, speed = self.meter.count_frame(output, self._recorder, self._antennas), output.speed
        start, self._free_at = start_and_end(self._free_at, now, 8 * size / (speed or self._bandwidth))
        self.meter.bursts.append(
            (start, self._free_at, size, isinstance(output, DatagramBatch) and output.payload is None)
        )
        return self._free_at

    def hearing(self, batch: DatagramBatch) -> Hearing:
        """The datagrams are opened once, and the users share their bodies."""
        blocks = self._sealer.open(_used_up(batch.datagrams))
        return lambda user: [(0.0, shards) for shards in self._losses(user).filter(blocks)]


def _used_up(datagrams: Iterable[bytes]) -> Iterator[bytes]:
    """Take each datagram out of its list as it is read, so that a round is not held twice."""
    assert isinstance(datagrams, list)
    datagrams.reverse()
    while datagrams:
        yield datagrams.pop()
