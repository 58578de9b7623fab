"""What passes between the server's state machine and whichever link carries it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from emulator.kernels.arrays import Array
from emulator.wire.framing import Frame, Stream

# This stands for the sender of messages that come from the link itself. Connections are numbered from 0.
LINK = -1
# This stands for the sender of a round that no user or mirror sends.
SERVER = -2


class Unicast(NamedTuple):
    """A `Unicast` goes to one peer. A stream or an iterator of frames is made as it is sent."""

    peer: int
    frame: Frame | Stream | Iterator[Frame]


class Broadcast(NamedTuple):
    """A `Broadcast` is a whole frame, for a link that loses nothing. Without a `speed`, it goes at the link's own."""

    frame: Frame
    sender: int = SERVER
    speed: float | None = None


class DatagramBatch(NamedTuple):
    """A `DatagramBatch` belongs to one round. Its first n datagrams have `payload[n]` bytes of packets.

    Repair has no `payload`. The datagrams are made as they are read, and only once, so that a real link can start on
    the first ones.
    """

    round: int
    datagrams: Iterable[bytes]
    payload: Array | None


class Close(NamedTuple):
    peer: int
    reason: str


Output = Unicast | Broadcast | DatagramBatch | Close
Inbox = list[tuple[int, Frame]]


class Reaction(NamedTuple):
    """A `Reaction` says what to send, and when to step the server again if nothing arrives before."""

    outputs: list[Output]
    deadline: float | None

    def made(self) -> "Reaction":
        """Return the reaction with all its datagrams made and in lists, as the simulated channel needs them."""
        if not any(isinstance(output, DatagramBatch) for output in self.outputs):
            return self
        made = [o._replace(datagrams=list(o.datagrams)) if isinstance(o, DatagramBatch) else o for o in self.outputs]
        return Reaction(made, self.deadline)


# A step is a time, and all that has reached the server by then.
Step = tuple[float, Inbox]


class Answer(NamedTuple):
    """An `Answer` has a simulated server's reaction to each of some steps, in turn.

    If it `only_accepts`, a request that comes before the last reaction's deadline gets `Accepted` and nothing else.
    """

    reactions: list[Reaction]
    only_accepts: bool = False


class ServerSteps(Protocol):
    async def __call__(self, steps: list[Step], /) -> Answer: ...
