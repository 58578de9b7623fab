"""The server's record of a run."""

from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass
class Entry:
    """One request. Requests that were served together have the same `served_at`."""

    serial: int
    peer: int
    ticket: int
    number: int
    file: int
    received_at: float
    served_at: float | None = None
    finished_at: float | None = None
    status: str | None = None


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
    entries: list[Entry] = field(default_factory=list)
    rounds: int = 0
    # For each layer: the packets planned, and the number of rounds that used each delivery.
    packets: list[int] = field(default_factory=list)
    methods: list[dict[str, int]] = field(default_factory=list)
    explanations: list[Explanation] | None = None
