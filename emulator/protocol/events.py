"""What passes between the server's state machine and whichever link carries it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from emulator.coding.rows import Array
from emulator.protocol.framing import Frame, Stream

# The sender of messages that come from the link itself. Connections are numbered from 0.
LINK = -1
# The sender of a round that no user or mirror sends.
SERVER = -2


class Unicast(NamedTuple):
    """Many frames are made as they are sent."""

    peer: int
    frame: Frame | Stream | Iterator[Frame]


class Broadcast(NamedTuple):
    """A whole frame, for a link that loses nothing. Without a `speed`, it goes at the link's own."""

    frame: Frame
    sender: int = SERVER
    speed: float | None = None


class Volley(NamedTuple):
    """Datagrams of one round. `payload[n]` of the first n datagrams' bytes are the packets' own; None marks repair.

    They are made as they are read, and only once, so that a real link can start on the first ones.
    """

    round: int
    datagrams: Iterable[bytes]
    payload: Array | None


class Close(NamedTuple):
    peer: int
    reason: str


Output = Unicast | Broadcast | Volley | Close
Inbox = list[tuple[int, Frame]]


class Reaction(NamedTuple):
    """What to send, and when to step the server again if nothing arrives before."""

    outputs: list[Output]
    deadline: float | None

    def made(self) -> "Reaction":
        """With all datagrams in lists, as the simulated channel needs them."""
        if not any(isinstance(output, Volley) for output in self.outputs):
            return self
        made = [o._replace(datagrams=list(o.datagrams)) if isinstance(o, Volley) else o for o in self.outputs]
        return Reaction(made, self.deadline)


class ServerStep(Protocol):
    async def __call__(self, now: float, inbox: Inbox) -> Reaction: ...
