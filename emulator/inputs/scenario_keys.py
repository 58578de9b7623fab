"""What each scenario key takes, for editors and type checkers. docs/scenarios.md says what they mean."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from os import PathLike
from typing import TYPE_CHECKING, Any, Protocol, TypedDict

from emulator.inputs.own_array import DeliveryArray

if TYPE_CHECKING:
    from emulator.schemes.custom import Scheme

# An amount is a number, or text that may have a unit.
Amount = str | float | Fraction
Count = str | int
Place = str | PathLike[str]


class DataFrame(Protocol):
    @property
    def columns(self) -> Any: ...


class ScenarioKeys(TypedDict, total=False):
    scheme: "str | type[Scheme] | DeliveryArray | Iterable[Iterable[Any]] | None"
    files: Count | None
    file_size: Amount | None
    library: Place | None
    users: Count | None
    caches: Count | Iterable[int] | None
    memory: Amount | Iterable[Amount] | None
    demands: str | Iterable[int] | None
    pieces: Count | None
    max_pieces: Count | None
    popularity: Place | Mapping[Any, float] | Iterable[tuple[Any, float]] | None
    seed: Count | None
    mode: str | None
    bandwidth: Amount | Iterable[Amount] | Mapping[Any, Amount] | Iterable[tuple[Any, Amount]] | None
    delay: Amount | None
    loss: Amount | Iterable[Amount] | None
    burst: Amount | None
    mtu: Count | None
    arrival_rate: Amount | None
    max_wait: Amount | None
    policy: str | None
    stay: Amount | None
    trace: Place | Iterable[Place] | DataFrame | None
    trace_columns: str | None
    log_format: str | None
    warmup: Amount | None
    requests: Count | None
    hosts: Count | None
    network: str | None
    mirror_memory: Amount | None
    segment: Amount | None
    bitrate: Amount | None
    startup: Amount | None
    buffer: Amount | None
    length: Amount | None
    duration: Amount | None
    breaks: Amount | None
    give_up: Amount | None
    give_up_after: Amount | None
    segment_pattern: str | None
    audience: Count | None
    N: Count | None
    K: Count | None
    M: Amount | Iterable[Amount] | None
