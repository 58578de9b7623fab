"""The server's record of a run."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass(slots=True)
class Entry:
    """One request. `seed` tells its user from others. Requests that were served together have the same `served_at`."""

    serial: int
    peer: int
    seed: int
    ticket: int
    number: int
    file: int
    received_at: float
    served_at: float | None = None
    from_cache: bool = False
    finished_at: float | None = None
    status: str | None = None
    reason: str | None = None


class Joined(NamedTuple):
    """`place` is None where caches have no places, and `sharers` counts the others who are at that place now."""

    at: float
    peer: int
    place: int | None
    sharers: int
    cache_bytes: int
    kept: bool


class Named(NamedTuple):
    at: float
    peer: int
    name: str


class Asked(NamedTuple):
    at: float
    peer: int
    seed: int
    ticket: int
    number: int
    file: int


class Served(NamedTuple):
    """A round: the requests that it completes, and each layer's packets and delivery."""

    at: float
    serials: list[int]
    packets: list[int]
    methods: list[str]
    from_cache: bool


class Closed(NamedTuple):
    at: float
    serial: int
    status: str
    reason: str | None


Event = Joined | Named | Asked | Served | Closed


class Line(NamedTuple):
    """Like packets: what they combine, as (file, index) from 1, how many there are, and whom they serve."""

    terms: tuple[tuple[int, str], ...]
    packets: int
    size: int
    serves: tuple[int, ...]


class Part(NamedTuple):
    title: str
    lines: list[Line]


class Explanation(NamedTuple):
    """One layer's caches, by user, and its packets, by part."""

    caches: list[list[Line]]
    parts: list[Part]


@dataclass
class Ledger:
    """It changes only through `record`, so the events are enough to make it again. `witness` sees each one."""

    witness: Callable[[Event], None] | None = None
    entries: list[Entry] = field(default_factory=list)
    names: dict[int, str] = field(default_factory=dict)
    largest_cache: int = 0
    rounds: int = 0
    # By layer: the packets planned, and the deliveries that were used.
    packets: Counter[int] = field(default_factory=Counter)
    methods: dict[int, set[str]] = field(default_factory=dict)
    explanations: list[Explanation] | None = None

    def record(self, event: Event) -> None:
        if isinstance(event, Asked):
            self.entries.append(Entry(len(self.entries), *event[1:], event.at))
        elif isinstance(event, Closed):
            entry = self.entries[event.serial]
            entry.finished_at, _, entry.status, entry.reason = event
        elif isinstance(event, Served):
            self._record_round(event)
        elif isinstance(event, Joined):
            self.largest_cache = max(self.largest_cache, event.cache_bytes)
        else:
            self.names[event.peer] = event.name
        if self.witness:
            self.witness(event)

    def _record_round(self, served: Served) -> None:
        self.rounds += 1
        for serial in served.serials:
            self.entries[serial].served_at, self.entries[serial].from_cache = served.at, served.from_cache
        for layer, (packets, method) in enumerate(zip(served.packets, served.methods, strict=True)):
            self.packets[layer] += packets
            if not served.from_cache:
                self.methods.setdefault(layer, set()).add(method)
