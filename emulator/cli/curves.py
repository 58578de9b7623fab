"""`ccemu theory --out`: the curves of the schemes and the bounds, as files."""

from pathlib import Path
from typing import Any

from emulator.control import Progress
from emulator.errors import InputError
from emulator.formulas.demands import UNIFORM
from emulator.inputs.own_array import is_array
from emulator.inputs.scenario import Scenario
from emulator.report import tradeoff_plot
from emulator.results.folder import OutputFolder
from emulator.theory.checking import run_check
from emulator.theory.curves import tradeoff
from emulator.theory.point import system_in


def write_curves(given: Scenario, named: list[Any], out: Path, progress: Progress) -> None:
    """A researcher's own scheme is one point, at M, and is checked first."""
    if isinstance(given.demands, tuple) or isinstance(given.bandwidth, tuple):
        raise InputError("out: curves are for the worst or for uniform demands, at one speed; leave the lists out")
    system = system_in(given, given.memory)
    folder, on_average = OutputFolder(out, "theory"), given.demands == UNIFORM
    built_in = [each for each in named if isinstance(each, str) and not is_array(each)]
    found = tradeoff(system, built_in or system.schemes, on_average, progress)
    own = [run_check(given.replace(scheme=each), None, progress) for each in named if each not in built_in]
    drawn = tradeoff_plot.files_of(found._replace(own=[each.as_corner(on_average) for each in own]))
    folder.claim(drawn)
    for name, data in drawn.items():
        folder.write(name, data)
