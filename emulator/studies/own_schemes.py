"""A researcher's own array or class among the built-in schemes, and the system that an array fixes."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from emulator.control import no_progress
from emulator.errors import InputError
from emulator.inputs.own_array import are_rows, is_array, title_of
from emulator.inputs.scenario import Scenario
from emulator.plan.prepare import prepare
from emulator.plan.replay import Readings


def as_schemes(listed: Any) -> list[Any]:
    """Make a list of schemes from text with commas, a list, or one array or class alone."""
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
    """Return a scenario for settling K and M. It moves no bytes, and has no key that only some schemes take."""
    return scenario.replace(mode="count", policy=None, pieces=None, max_pieces=None, loss=None, burst=None)


def fixed_by_array(scenario: Scenario, schemes: Sequence[Any], readings: Readings | None = None) -> dict[str, Any]:
    """Return `users` and `memory` as the first array that can run has them, unless the scenario gives them."""
    trial = as_probe(scenario)
    for scheme in filter(is_array, schemes):
        for unset in ((), ("memory",), ("memory", "users")):
            with suppress(InputError):
                settled = prepare(trial.replace(scheme=scheme, **dict.fromkeys(unset)), no_progress, readings).scenario
                keys = ["memory"] if scenario.trace or isinstance(scenario.demands, tuple) else ["users", "memory"]
                return {key: getattr(settled, key) for key in keys if not scenario.gives(key)}
    return {}
