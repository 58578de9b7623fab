"""The figures of a researcher's own array or class. It may have to run, since it need not come with a formula."""

import time
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

from emulator.control import Stop
from emulator.errors import InputError
from emulator.formulas.demands import UNIFORM
from emulator.inputs.own_array import is_array, title_of
from emulator.inputs.scenario import Scenario
from emulator.loop import run_to_end
from emulator.modes.options import RunOptions
from emulator.modes.run import carry_out
from emulator.plan.prepare import prepare
from emulator.theory.checking import run_check
from emulator.theory.point import checked_demands


class OwnFigures(NamedTuple):
    rate: Fraction
    pieces: int
    mirror_rates: list[Fraction | None]
    # This is the formula for the packets that any of so many users need.
    used_by_some: Callable[[int], Fraction | None]


def figures_of(scheme: Any, files: int | None, demands: Any, **keys: Any) -> OwnFigures:
    """Without `files`, there is a file for each user. Without a formula, the packets are counted."""
    scenario = Scenario(scheme=scheme, files=files, demands=demands, file_size=1, mode="count", **keys)
    if files is None:
        sized = scenario if scenario.gives("users") else prepare(scenario.replace(memory=None, demands=None)).scenario
        scenario = scenario.replace(files=sized.users)
    if isinstance(scenario.demands, str):
        checked_demands(scenario.demands, scenario.files, scenario.users)
    prepared = prepare(scenario)
    assert prepared.workload is not None
    design, asked = prepared.setup.design, (prepared.workload.files + 1).tolist()
    pieces = sum(layer.pieces for layer in design.layers)
    if scenario.demands == UNIFORM and not (is_array(scheme) and design.network.is_single and not design.shared):
        return OwnFigures(_mean(scenario), pieces, [], design.used_by_some)
    if design.shared or (rate := design.rate(asked)) is None:
        report = run_to_end(
            carry_out(prepare(scenario.replace(file_size=pieces)), time.perf_counter(), RunOptions(Stop()))
        )
        if (rate := report.rate.measured) is None:
            raise InputError(
                f"scheme: {title_of(scenario.scheme)} has no rate, since {report.requests.first_failures(1)[0].reason}"
            )
    return OwnFigures(Fraction(rate), pieces, design.mirror_rates(asked), design.used_by_some)


def _mean(scenario: Scenario) -> Fraction:
    """An exact mean takes every demand."""
    if not (found := run_check(scenario)).exhaustive:
        raise InputError(f"demands: {title_of(scenario.scheme)} has too many to try; ccemu check estimates their mean")
    return found.as_corner(on_average=True).rate
