"""What a run found. docs/report.md explains each field."""

import json
from dataclasses import dataclass, field, is_dataclass
from fractions import Fraction
from typing import Any

from emulator.inputs.scenario import Scenario
from emulator.protocol.ledger import Explanation

FORMAT = 1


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

    def to_dict(self) -> dict[str, Any]:
        stored = {key: _plain(value) for key, value in vars(self).items() if key not in ("explanation", "link")}
        return {"format": FORMAT, **stored}

    def to_json(self, explain: bool = False) -> str:
        explanation = {"explanation": _plain(self.explanation)} if explain else {}
        return _laid_out(self.to_dict() | explanation)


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


def _laid_out(report: dict[str, Any]) -> str:
    """A line for each field and each request, so that a report reads and diffs well."""

    def text(value: Any) -> str:
        if isinstance(value, list) and value:
            return "[\n    " + ",\n    ".join(map(json.dumps, value)) + "\n  ]"
        return json.dumps(value)

    return "{\n" + ",\n".join(f'  "{key}": {text(value)}' for key, value in report.items()) + "\n}\n"
