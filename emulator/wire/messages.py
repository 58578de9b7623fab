"""Every message, and how it becomes a frame. A head is the message's code followed by its fields.

A message grows by a new last field with a default. A reader ignores fields that it does not know, and takes the default
for one that is left out. Peers without OPTIONAL_FIELDS refuse such a field, so the connection takes it off for them.
A new kind of message, or a field that the peer must act on, also needs a new feature, which the sender looks for first.
"""

from dataclasses import MISSING, dataclass, fields
from typing import Any, ClassVar, dataclass_transform

from emulator.wire import framing
from emulator.wire.framing import Frame, ProtocolError

# `serve` declines a user's requests beyond this many open ones.
MOST_OPEN_REQUESTS = 10_000

# A peer with EDITIONS takes the messages from `Browse` to `Outdated`, and one with GATEWAYS those from `Need` on.
EDITIONS, OPTIONAL_FIELDS, GATEWAYS = "editions", "optional-fields", "gateways"
FEATURES = (EDITIONS, OPTIONAL_FIELDS, GATEWAYS)
_KINDS: dict[int, type["Message"]] = {}


@dataclass_transform()
@dataclass
class Message:
    code: ClassVar[int]
    # These have a type for each field, and a default for each optional one. The optional fields come last.
    field_types: ClassVar[list[Any]]
    defaults: ClassVar[list[Any]]

    def __init_subclass__(cls, code: int) -> None:
        _KINDS[code] = dataclass(cls)
        cls.code, cls.field_types = code, [each.type for each in fields(cls)]
        cls.defaults = [each.default for each in fields(cls) if each.default is not MISSING]

    def frame(self) -> bytes:
        head = [self.code, *vars(self).values()]
        # Last fields that have their defaults are left out, so a new one costs nothing until it is used.
        for default in self.defaults[::-1]:
            if head[-1] != default:
                break
            head.pop()
        return framing.build(head)


# These open a connection on a real network.


class Greeting(Message, code=1):
    nonce: bytes
    keyed: bool


class Proof(Message, code=2):
    nonce: bytes
    tag: bytes


class Refusal(Message, code=3):
    reason: str


class Welcome(Message, code=4):
    """The server says where the datagrams go, and how large a frame on this connection can be."""

    run_id: bytes
    address: str
    port: int
    largest_frame: int


class Features(Message, code=5):
    """Each end says what it can do, as its first frame after the proofs. Names that the other end lacks are ignored."""

    names: list  # type: ignore[type-arg]


# A user sends these.


class Hello(Message, code=10):
    """A user asks for a cache, unless the one with this wire id and fingerprint is still good."""

    seed: int
    place: int | None
    cache: int | None
    fingerprint: bytes | None


class Stored(Message, code=11):
    """The user has stored its cache, so its place stays taken after the connection ends."""


class Request(Message, code=12):
    """`cache` is a wire id. `file` is a position from 0, or a name or number as a person typed it.

    Only a viewer gives `first`, the segment that it starts with.
    """

    number: int
    cache: int
    file: int | str
    first: int = 0


class Lack(Message, code=13):
    """`counts` has a byte for each block: how many more datagrams it needs. It is empty once the round is whole."""

    round: int
    counts: bytes


class Done(Message, code=14):
    serial: int
    verified: bool


class Withdraw(Message, code=15):
    """The user no longer wants what it has asked for."""


class Name(Message, code=16):
    """The user says what the report is to call it."""

    name: str


# A viewer sends these too. Only `run` has viewers, so no released peer meets them.


class Stalled(Message, code=17):
    """A viewing goes on after a stall, and has been stalled for so many `seconds` in all."""

    number: int
    seconds: float


class Stopped(Message, code=18):
    number: int
    played: int
    verified: bool


# The server sends these.


class Kept(Message, code=20):
    """The cache named in `Hello` is still good."""


class Accepted(Message, code=21):
    number: int
    serial: int


class Declined(Message, code=22):
    number: int
    reason: str


class Poll(Message, code=23):
    """A round of `size` bytes has been sent, `shard` bytes to a datagram."""

    round: int
    size: int
    shard: int


class Abandoned(Message, code=24):
    """The server has stopped repairing a round for this user, which fails these requests."""

    round: int
    serials: list  # type: ignore[type-arg]  # checked by isinstance


class End(Message, code=25):
    """This frame ends a broadcast, so that a capture that was cut short can be told from a whole one."""

    rounds: int


class Failure(Message, code=26):
    """The server has to stop."""

    reason: str


class SendOrder(Message, code=27):
    """A user or a mirror is to send the round with this head, once it has heard the round `after`.

    For each layer, `copied` has the ranges of that round's body to pass on, or None if the packets are to be computed.
    """

    head: bytes
    after: int | None
    copied: list  # type: ignore[type-arg]


# With these, `join` and `serve` bring a cache up to date. `server/edition.py` gives their order.


class Browse(Message, code=40):
    """A user asks for the list of files. `known` is the digest of the list that it has.

    One who gives the digests of its `blocks` can take a patch, as `patches.py` describes.
    """

    known: bytes | None
    blocks: bytes | None = None


class Inventory(Message, code=41):
    """`files` is None if the user has that list, or gets a `patch`.

    With `takes_proposals`, the server knows of no earlier cache.
    """

    fingerprint: bytes
    files: bytes | None
    changing: list  # type: ignore[type-arg]
    takes_proposals: bool
    attributes: bytes | None = None
    patch: list | None = None  # type: ignore[type-arg]


class Identify(Message, code=42):
    """A cache that knows no names gives its files' sizes, the ranges that it holds, and a check for each file."""

    sizes: list  # type: ignore[type-arg]
    held: list  # type: ignore[type-arg]
    checks: bytes


class Identified(Message, code=43):
    """The server gives each of those files' position in the library, or -1."""

    files: list  # type: ignore[type-arg]


class Propose(Message, code=44):
    """A user proposes its stored cache's layout, with a salt for each file in the inventory."""

    fingerprint: bytes
    pieces: list  # type: ignore[type-arg]
    sampling: list | None  # type: ignore[type-arg]


class Visit(Hello, code=45):
    """A user asks what its cache is to hold, so that it can fetch only what it lacks. `blocks` is as in `Browse`."""

    blocks: bytes | None = None


class Offer(Message, code=46):
    """The server gives the head of the cache's frame, or a `patch` and what it is `about`.

    With neither, the cache named in `Visit` is still good.
    """

    head: bytes | None
    sampling: list | None  # type: ignore[type-arg]
    about: list | None = None  # type: ignore[type-arg]
    patch: list | None = None  # type: ignore[type-arg]


class Lacking(Message, code=47):
    ranges: list  # type: ignore[type-arg]


class Outdated(Message, code=48):
    """The user is to connect anew, bring its cache up to date, and ask for what it has not got."""

    reason: str


# A gateway sends these.


class Need(Message, code=50):
    """A gateway needs a file, or a `part` of one, `within` so many seconds. It plays for `length` seconds.

    The request is `Accepted` only when it is served. Until then, a `Need` with the same number changes its time.
    """

    number: int
    file: int
    part: int
    within: float
    length: float


class Forgo(Message, code=51):
    """The gateway withdraws one `Need`."""

    number: int


class Played(Message, code=52):
    """A gateway gives one viewing's totals so far. The times are in seconds."""

    viewing: int
    segments: int
    startup: float
    watched: float
    stalled: float


# The link sends these to the server.


class Gone(Message, code=30):
    """A connection has ended."""


class Sent(Message, code=31):
    """The last queued datagram of a round has left."""

    round: int


class Complete(Message, code=32):
    """No further user will join, so the server need wait for no one else."""


class Finish(Message, code=33):
    """The run is over. Requests that are still open fail, for this reason."""

    reason: str = "the server was stopped before the user confirmed its file"


def without_optional_fields(frame: bytes) -> bytes:
    code, *values = framing.split(frame)[0]
    kind = _KINDS[code]
    return framing.build([code, *values[: len(kind.field_types) - len(kind.defaults)]])


def parse_control(frame: Frame) -> Message:
    """Parse a message without pieces, which is all that a user may send."""
    return message_of(*framing.split(frame))


def message_of(head: list[Any], body: memoryview) -> Message:
    code, *values = head
    kind = _KINDS.get(code) if type(code) is int else None
    if kind and not body and all(map(isinstance, values, kind.field_types)):
        left_out = len(kind.field_types) - len(values)
        if left_out <= len(kind.defaults):  # It is negative where a later release has added fields.
            return kind(*(values[:left_out] if left_out < 0 else values))
    raise ProtocolError("has a message of no known form")
