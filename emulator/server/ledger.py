"""The server's record of a run."""

from array import array
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from emulator.cache_id import CacheId
from emulator.request_table import RequestTable, Status
from emulator.schemes.cache_history import CacheHistory
from emulator.wire.parts import WHOLE


class Joined(NamedTuple):
    """A user has joined `sharers` others at `place`, if caches have places. `refill` is the bytes that it lacked."""

    at: float
    peer: int
    place: int | None
    sharers: int
    cache_bytes: int
    kept: bool
    refill: int | None = None


class Named(NamedTuple):
    at: float
    peer: int
    name: str


class Asked(NamedTuple):
    """A user has made its request `number`. `seed` tells that user from others. Only a gateway asks for a `part`."""

    at: float
    peer: int
    seed: int
    cache: CacheId
    number: int
    file: int
    part: int = WHOLE


class Served(NamedTuple):
    """A round has completed the requests in `serials`. `packets` and `methods` have an item for each layer.

    A round of parts says how many bytes it would have taken `without_xors`.
    """

    at: float
    serials: list[int]
    packets: list[int]
    methods: list[str]
    from_cache: bool
    without_xors: int = 0


class Closed(NamedTuple):
    at: float
    serial: int
    status: Status
    reason: str | None


class Played(NamedTuple):
    """A gateway has given a viewing's totals so far, which replace its earlier ones."""

    at: float
    viewing: int
    segments: int
    startup: float
    watched: float
    stalled: float


LedgerEvent = Joined | Named | Asked | Served | Closed | Played

# This stands for a piece's name in a line of dense combinations.
ANY_PIECES = "*"


class PacketLine(NamedTuple):
    """A `PacketLine` stands for packets that combine the same `terms`, each a file from 1 and a piece's name.

    From antennas, `passed` has for each term the users whom it is beamed past. `weights` are the terms'
    coefficients, unless all are 1. The users in `serves` decode from it.
    """

    terms: tuple[tuple[int, str], ...]
    packets: int
    size: int
    serves: tuple[int, ...]
    passed: tuple[tuple[int, ...], ...] = ()
    weights: tuple[int, ...] = ()

    @property
    def is_spelled_out(self) -> bool:
        """Dense combinations do not show their weights, and nor does a slot of antennas."""
        return not self.passed and self.terms[0][1] != ANY_PIECES


class Derivation(NamedTuple):
    """A user gets a `piece` from these lines of the packets, and of its cache's `entries`, each counted from 1.

    With `weights`, one for each in that order, the piece is their sum. With no lines, it cannot be decoded.
    """

    piece: tuple[int, str]
    packets: tuple[int, ...]
    entries: tuple[int, ...]
    weights: tuple[int, ...]


class PacketGroup(NamedTuple):
    title: str
    lines: list[PacketLine]


class Explanation(NamedTuple):
    """An `Explanation` has one layer's caches by user and its packets by part. `nodes` are caches that no user owns.

    `derivations` has, for each user, how it gets each piece that it lacks.
    """

    caches: list[list[PacketLine]]
    parts: list[PacketGroup]
    nodes: Sequence[PacketGroup] = ()
    derivations: Sequence[Sequence[Derivation]] = ()


@dataclass
class Ledger:
    """A server changes its ledger only through `record`, so the events are enough to rebuild it."""

    observer: Callable[[LedgerEvent], None] | None = None
    requests: RequestTable = field(default_factory=RequestTable)
    names: dict[int, str] = field(default_factory=dict)
    largest_cache: int = 0
    round_times: "array[float]" = field(default_factory=lambda: array("d"))
    # These have, by layer, the packets planned and the deliveries that were used.
    packets: Counter[int] = field(default_factory=Counter)
    methods: dict[int, set[str]] = field(default_factory=dict)
    # These have each viewing of a gateway's, and what the rounds of parts would have taken without XORs.
    viewings: dict[int, Played] = field(default_factory=dict)
    parts_without_xors: int = 0
    # No event carries these, so a server's journal does not have them.
    explanations: list[Explanation] | None = None
    largest_mirror: int | None = None
    placement_once: int | None = None
    cache_history: CacheHistory | None = None
    # Viewers would have needed this many more bytes, had each XOR been undone.
    saved_by_xors: int = 0

    @property
    def rounds(self) -> int:
        return len(self.round_times)

    def record(self, event: LedgerEvent) -> None:
        if isinstance(event, Asked):
            self._record_request(event)
        elif isinstance(event, Closed):
            self.requests.close(event.serial, event.status, event.at, event.reason)
        elif isinstance(event, Served):
            self._record_round(event)
        elif isinstance(event, Joined):
            self.largest_cache = max(self.largest_cache, event.cache_bytes)
        elif isinstance(event, Played):
            self.viewings[event.viewing] = event
        else:
            self.names[event.peer] = event.name
        if self.observer:
            self.observer(event)

    def _record_request(self, asked: Asked) -> None:
        table, row = self.requests, self.requests.add()
        table.received_at[row], table.peer[row], table.file[row] = asked.at, asked.peer, asked.file
        table.user_seed[row], table.number[row] = asked.seed, asked.number
        table.place[row], table.cache_seed[row] = asked.cache
        if asked.part != WHOLE:
            table.part[row] = asked.part

    def _record_round(self, served: Served) -> None:
        self.round_times.append(served.at)
        self.parts_without_xors += served.without_xors
        for serial in served.serials:
            self.requests.served_at[serial], self.requests.from_cache[serial] = served.at, served.from_cache
        self.note_plans(served.packets, served.methods, served.from_cache)

    def note_plans(self, packets: list[int], methods: list[str], from_cache: bool) -> None:
        for layer, (count, method) in enumerate(zip(packets, methods, strict=True)):
            self.packets[layer] += count
            if not from_cache:
                self.methods.setdefault(layer, set()).add(method)
