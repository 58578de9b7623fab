"""What a check found. docs/research.md explains each field."""

import json
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from emulator.errors import InputError
from emulator.formulas.demands import Demands
from emulator.formulas.optimality import Optimality
from emulator.inputs.own_array import title_of
from emulator.inputs.scenario import Scenario
from emulator.results.result import as_stored
from emulator.theory.curves import CornerPoint
from emulator.theory.point import SystemPoint, system_in
from emulator.theory.sample import Coverage
from emulator.version import __version__

FORMAT = 1


class Failure(NamedTuple):
    """On `demands`, this `user` cannot decode this `piece`. It is the first of `failing` demands that fail."""

    demands: Demands
    user: int
    piece: str
    reason: str
    command: str
    failing: int


class WrongFormula(NamedTuple):
    """On `demands`, the scheme's formula differs from its packets' rate. It does on `differing` demands in all."""

    demands: Demands
    formula: Fraction
    counted: Fraction
    differing: int


class ByDistinct(NamedTuple):
    """These are the rates over the demands with so many `distinct` files. `demands` counts those that were tried."""

    distinct: int
    demands: int
    worst_rate: Fraction
    average_rate: Fraction


class RateComparison(NamedTuple):
    """A rate stands beside the best `built_in` scheme's formula and the best `bound`, where those are known."""

    built_in: str | None = None
    built_in_rate: Fraction | None = None
    bound: str | None = None
    lower_bound: Fraction | None = None
    optimality: Optimality | None = None


@dataclass(frozen=True)
class CheckFields:
    """`demands` counts those that were tried. The rates are counted from the packets, and are None after a failure.

    `memory` is M, or what the fullest cache holds if that is more. `worst` and `average` are worked out at it.
    """

    ok: bool
    demands: int
    exhaustive: bool
    covers: Coverage
    scenario: Scenario
    memory: Any
    pieces: int
    failure: Failure | None
    wrong_formula: WrongFormula | None
    notes: list[str]
    worst_rate: Fraction | None = None
    worst_demands: Demands | None = None
    average_rate: Fraction | None = None
    mirror_rate: Fraction | None = None
    by_distinct: list[ByDistinct] = field(default_factory=list)
    worst: RateComparison = field(default_factory=RateComparison)
    average: RateComparison = field(default_factory=RateComparison)

    @property
    def system(self) -> SystemPoint:
        return system_in(self.scenario, self.memory)

    def as_corner(self, on_average: bool) -> CornerPoint:
        """Return the scheme as a point among the curves."""
        rate, standing = (self.average_rate, self.average) if on_average else (self.worst_rate, self.worst)
        if rate is None:
            raise InputError(f"scheme: {title_of(self.scenario.scheme)} does not decode; ccemu check says where")
        title = f"{title_of(self.scenario.scheme)} ({'checked' if self.exhaustive else 'sampled'})"
        return CornerPoint(title, self.memory, rate, self.pieces, standing.lower_bound, standing.optimality)

    def to_dict(self) -> dict[str, Any]:
        rates = {"worst_rate": self.worst_rate, "average_rate": self.average_rate}
        exact = {name: None if rate is None else str(rate) for name, rate in rates.items()}
        return {"format": FORMAT, "version": __version__, **as_stored(self), "exact": exact}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2) + "\n"
