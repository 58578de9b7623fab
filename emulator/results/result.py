"""What a run found. docs/report.md explains each field."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, is_dataclass
from fractions import Fraction
from typing import Any

from emulator.inputs.scenario import Scenario
from emulator.plan.designs.base import BuiltInArray, Tuning
from emulator.protocol.ledger import Explanation
from emulator.theory.formulas.arrays import Shape
from emulator.version import __version__

FORMAT = 1
RIVALS = {
    "popular": "caches of the most popular files",
    "lru": "LRU caches",
    "uncoded": "uncoded caches of the same share of every file",
}
# A note that starts so is shown at the top.
OVERFULL = "Caches exceed M"
_LEADING = ("version", "ok", "partial", "advantage", "rival", "baselines")
_LINES_AT_A_TIME = 10_000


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


@dataclass(frozen=True)
class Baselines:
    """Bytes that caches without coding would send for the same requests. They are counted, not measured."""

    popular: int | None = None
    lru: int | None = None


@dataclass(frozen=True)
class Gap:
    """From the formula to the wire, in files: theory + all four = wire."""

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
class Request:
    user: int
    file: int
    name: str
    requested_at: float
    served_at: float | None
    finished_at: float | None
    status: str
    reason: str | None = None
    user_id: str | None = None
    file_id: str | None = None
    cache: int | None = None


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
    requests: list[Request] = field(repr=False)
    timing: Timing
    explanation: list[Explanation] | None = field(repr=False)
    # (start, end, bytes, whether they are repair) for each use of the link. Drawn, and not stored.
    link: list[tuple[float, float, int, bool]] = field(repr=False)
    advantage: Fraction | None = None
    rival: str | None = None
    baselines: Baselines = Baselines()
    tuning: Tuning | None = None
    built_in: BuiltInArray | None = None
    partial: bool = False
    version: str = __version__

    def to_dict(self) -> dict[str, Any]:
        return self._document(lazily=False)

    def to_json(self, explain: bool = False) -> str:
        return "".join(self.json_parts(explain))

    def json_parts(self, explain: bool = False) -> Iterator[str]:
        """A line for each field and each request, so that a report reads and diffs well."""
        document = self._document(lazily=True) | ({"explanation": _plain(self.explanation)} if explain else {})
        for position, (key, value) in enumerate(document.items()):
            yield f'{"," if position else "{"}\n  "{key}": '
            if isinstance(value, list) and value:
                for first in range(0, len(value), _LINES_AT_A_TIME):
                    lines = map(json.dumps, value[first : first + _LINES_AT_A_TIME])
                    yield ("," if first else "[") + "\n    " + ",\n    ".join(lines)
                yield "\n  ]"
            else:
                yield json.dumps(value)
        yield "\n}\n"

    def _document(self, lazily: bool) -> dict[str, Any]:
        """`lazily` shares the requests' own fields, where a copy of a million would double the memory."""
        fields = {key: getattr(self, key) for key in _LEADING} | vars(self)
        return {"format": FORMAT} | {
            key: [vars(each) for each in value] if lazily and key == "requests" else _plain(value)
            for key, value in fields.items()
            if key not in ("explanation", "link")
        }


def _plain(value: Any) -> Any:
    if isinstance(value, Request):
        return vars(value).copy()
    if isinstance(value, Scenario):
        return value.to_dict()
    if is_dataclass(value) or hasattr(value, "_asdict"):
        items = value._asdict() if hasattr(value, "_asdict") else vars(value)
        return {key: _plain(item) for key, item in items.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return float(value) if isinstance(value, Fraction) else value
