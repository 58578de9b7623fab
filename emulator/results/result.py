"""What a run found. docs/report.md explains each field."""

import json
from collections.abc import Iterator, MutableSequence
from dataclasses import dataclass, field, is_dataclass
from fractions import Fraction
from typing import Any

from emulator.formulas.schemes.arrays import Shape
from emulator.inputs.scenario import Scenario
from emulator.plan.designs.base import BuiltInArray, Tuning
from emulator.results.request_view import Requests
from emulator.schemes.cache_history import Choice, Room
from emulator.server.ledger import Explanation
from emulator.version import __version__

FORMAT = 1
# A note that starts with one of these is shown at the top.
OVERFULL, OVERLOAD, STALLS = "Caches exceed M", "The link is in overload", "Viewers stall"
WRONG_FORMULA = "The formula differs from the packets"
_LEADING = ("version", "ok", "partial", "advantage", "rival", "baselines")
_NEXT_LINE = ",\n    "


@dataclass(frozen=True)
class Rates:
    measured: Fraction | None
    wire: Fraction | None
    theory: Fraction | None
    worst_case: Fraction | None
    lower_bound: Fraction | None


@dataclass(frozen=True)
class Bytes:
    payload: int
    header: int
    repair: int
    wire: int
    placement: int
    uplink: int
    control: int
    largest_cache: int
    unicast: int
    uncoded: int
    tail: int = 0
    placement_once: int | None = None
    largest_mirror: int | None = None


@dataclass(frozen=True)
class LinkFigures:
    """A link's `bytes` are all that it carried, and `speeds` pairs each speed with the bytes that went at it."""

    name: str
    bytes: int
    rate: Fraction | None
    payload: int
    airtime: float
    theory: Fraction | None
    speeds: list[tuple[float, int]]


@dataclass(frozen=True)
class Baselines:
    """Caches without coding would send these bytes for the same requests. They are counted, not measured."""

    popular: int | None = None
    lru: int | None = None
    local: int | None = None
    lfu: int | None = None
    sieve: int | None = None
    s3fifo: int | None = None
    heard: int | None = None
    knapsack: int | None = None


@dataclass(frozen=True)
class ViewersBaselines(Baselines):
    segments: int | None = None
    unicast: int | None = None


@dataclass(frozen=True)
class Playback:
    """Viewers played so many `segments`, and were `stalled` for this share of the time watched. Times are seconds.

    The `smooth` viewings never stalled.
    """

    viewings: int
    segments: int
    startup_mean: float | None
    startup_p95: float | None
    stalled: float
    smooth: int


@dataclass(frozen=True)
class RivalFigures:
    """`RivalFigures` says what a rival does besides sending bytes. All of it is counted."""

    delivered: float
    wait_mean: float | None
    peak: float | None
    placement: int
    airtime: float | None = None
    playback: Playback | None = None


@dataclass(frozen=True)
class RivalLoad:
    name: str
    mean: float
    p95: float
    peak: float
    bins: list[float] = field(repr=False)


@dataclass(frozen=True)
class Load:
    """The load is the bits a second that are offered to the link, in bins of `bin` seconds."""

    bin: float
    mean: float
    p95: float
    peak: float
    rival: RivalLoad
    bins: list[float] = field(repr=False)


@dataclass(frozen=True)
class Gap:
    """The gap leads from the formula to the wire, in files: the theory plus all four is the wire rate."""

    finite_pieces: Fraction | None
    padding: Fraction
    headers: Fraction
    repair: Fraction


@dataclass(frozen=True)
class Layer:
    scheme: str
    share: Fraction
    memory: Fraction
    pieces: int
    packets: int
    delivery: str | None
    array: Shape | None = None


@dataclass(frozen=True)
class Waiting:
    mean: float
    p50: float
    p90: float
    p95: float
    p99: float
    max: float
    longest_hold: float


@dataclass(frozen=True)
class OnlineFigures:
    """`without_coding` is the bytes that the same scheme would need if it coded nothing. They are counted."""

    chosen: Choice
    without_coding: int
    room: list[Room] = field(repr=False)


@dataclass(frozen=True)
class WithoutCoding:
    """The scheme's own caches would need this much if nothing were coded. It is counted, and has no headers."""

    bytes: int
    airtime: float


@dataclass(frozen=True)
class Timing:
    wall_seconds: float


@dataclass(frozen=True)
class Result:
    ok: bool
    scenario: Scenario
    file_size: int
    rate: Rates
    bytes: Bytes
    gap: Gap | None
    saving: Fraction | None
    delivery: str | None
    split: list[Layer]
    rounds: int
    waiting: Waiting | None
    notes: list[str]
    requests: Requests = field(repr=False)
    timing: Timing
    explanation: list[Explanation] | None = field(repr=False)
    # This has (start, end, bytes, whether they are repair) for each use of the link. It is drawn, and not stored.
    link: MutableSequence[tuple[float, float, int, bool]] = field(repr=False)
    advantage: Fraction | None = None
    rival: str | None = None
    baselines: Baselines = Baselines()
    tuning: Tuning | None = None
    built_in: BuiltInArray | None = None
    partial: bool = False
    version: str = __version__
    hindsight: bool = False
    delivered: float | None = None
    load: Load | None = None
    rivals: dict[str, RivalFigures] = field(default_factory=dict)
    online: OnlineFigures | None = None
    links: list[LinkFigures] = field(default_factory=list)
    airtime: float | None = None
    airtime_theory: float | None = None
    by_airtime: bool = False
    without_coding: WithoutCoding | None = None
    playback: Playback | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.requests, Requests):
            object.__setattr__(self, "requests", Requests.listed(self.requests))

    def to_dict(self) -> dict[str, Any]:
        return {key: as_stored(value) for key, value in self._stored_fields().items()}

    def without_requests(self) -> dict[str, Any]:
        return {key: as_stored(value) for key, value in self._stored_fields().items() if key != "requests"}

    def to_json(self, explain: bool = False) -> str:
        return "".join(self.json_parts(explain))

    def json_parts(self, explain: bool = False) -> Iterator[str]:
        """Yield the JSON with a line for each field and each request, so that a report reads and diffs well."""
        document = self._stored_fields() | ({"explanation": self.explanation} if explain else {})
        for position, (key, value) in enumerate(document.items()):
            yield f'{"," if position else "{"}\n  "{key}": '
            if isinstance(value, list | Requests) and value:
                # The lines are never joined, since a million requests as text would double the memory.
                lines = (
                    value.json_lines(_NEXT_LINE)
                    if isinstance(value, Requests)
                    else (_NEXT_LINE + json.dumps(item) for item in as_stored(value))
                )
                yield "[" + next(lines).removeprefix(",")
                yield from lines
                yield "\n  ]"
            else:
                yield json.dumps(as_stored(value))
        yield "\n}\n"

    def _stored_fields(self) -> dict[str, Any]:
        fields = {"format": FORMAT} | {key: getattr(self, key) for key in _LEADING} | vars(self)
        return {key: value for key, value in fields.items() if key not in ("explanation", "link")}


def as_stored(value: Any) -> Any:
    """Return a part of a result as report.json has it."""
    if isinstance(value, Requests):
        return list(value.dicts())
    if isinstance(value, Scenario):
        return value.to_dict()
    if is_dataclass(value) or hasattr(value, "_asdict"):
        items = value._asdict() if hasattr(value, "_asdict") else vars(value)
        return {key: as_stored(item) for key, item in items.items()}
    if isinstance(value, dict):
        return {key: as_stored(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_stored(item) for item in value]
    return float(value) if isinstance(value, Fraction) else value
