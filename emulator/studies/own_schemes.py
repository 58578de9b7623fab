"""A researcher's own array or class among the built-in schemes: the system that an array fixes, and the formulas."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

from emulator.errors import InputError
from emulator.inputs.own_array import are_rows, is_array, title_of
from emulator.inputs.scenario import Scenario
from emulator.modes.run import carry_out
from emulator.network.control import no_progress
from emulator.network.loop import run_to_end
from emulator.plan.prepare import prepare
from emulator.plan.replay import Readings


def as_schemes(listed: Any) -> list[Any]:
    """From text with commas, a list, or one array or class alone."""
    if isinstance(listed, str):
        return [name for name in listed.split(",") if name.strip()]
    return list(listed) if isinstance(listed, Iterable) and not are_rows(listed) else [listed]


def check_titles(schemes: Sequence[Any]) -> None:
    """Results go by a scheme's title, so an array may not share its own."""
    for scheme in filter(is_array, schemes):
        title = title_of(scheme)
        if any(other != scheme and title_of(other) == title for other in schemes):
            raise InputError(f"schemes: two are called {title}; give each its own label")


def as_probe(scenario: Scenario) -> Scenario:
    """For settling K and M: it moves no bytes, and has no key that only some schemes take."""
    return scenario.replace(mode="count", policy=None, pieces=None, max_pieces=None, loss=None, burst=None)


def fixed_by_array(scenario: Scenario, schemes: Sequence[Any], readings: Readings | None = None) -> dict[str, Any]:
    """Of `users` and `memory`, those that are not given, as the first array that can run has them."""
    trial = as_probe(scenario)
    for scheme in filter(is_array, schemes):
        for unset in ((), ("memory",), ("memory", "users")):
            with suppress(InputError):
                settled = prepare(trial.replace(scheme=scheme, **dict.fromkeys(unset)), no_progress, readings).scenario
                keys = ["memory"] if scenario.trace or isinstance(scenario.demands, tuple) else ["users", "memory"]
                return {key: getattr(settled, key) for key in keys if not scenario.gives(key)}
    return {}


class OwnFigures(NamedTuple):
    rate: Fraction
    pieces: int
    mirror_rates: list[Fraction | None]
    # The formula for the packets that any of so many users need.
    used_by_some: Callable[[int], Fraction | None]


def figures_of(scheme: Any, files: int | None, demands: Sequence[int] | None, **keys: Any) -> OwnFigures:
    """For `theory`. Without `files`, there is one for each user. Without a formula, the packets are counted."""
    scenario = Scenario(scheme=scheme, files=files, demands=demands, file_size=1, mode="count", **keys)
    if files is None:
        sized = scenario if scenario.gives("users") else prepare(scenario.replace(memory=None, demands=None)).scenario
        scenario = scenario.replace(files=sized.users)
    prepared = prepare(scenario)
    assert prepared.workload is not None
    design, asked = prepared.setup.design, (prepared.workload.files + 1).tolist()
    pieces = sum(layer.pieces for layer in design.layers)
    if design.shared or (rate := design.rate(asked)) is None:
        report = run_to_end(carry_out(prepare(scenario.replace(file_size=pieces)), time.perf_counter()))
        if (rate := report.rate.measured) is None:
            raise InputError(
                f"scheme: {title_of(scenario.scheme)} has no rate, since {report.requests.first_failures(1)[0].reason}"
            )
    return OwnFigures(rate, pieces, design.mirror_rates(asked), design.used_by_some)
