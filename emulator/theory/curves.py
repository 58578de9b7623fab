"""The rate against the cache size, for each built-in scheme and each bound."""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from emulator.control import Progress, no_progress
from emulator.errors import InputError
from emulator.formulas.corner import Corner
from emulator.formulas.demands import UNIFORM
from emulator.formulas.envelope import Point
from emulator.formulas.optimality import Optimality, yardstick
from emulator.theory.point import NoFormulaError, SystemPoint, has_coded_caches, has_corners, rate_at, shares_at

_MOST_USERS_OR_FILES, _MOST_ON_AVERAGE, _STEPS = 500, 150, 120


class CornerPoint(NamedTuple):
    scheme: str
    memory: Fraction
    rate: Fraction
    pieces: int
    lower_bound: Fraction | None
    optimality: Optimality | None


class Tradeoff(NamedTuple):
    """`curves` and `bounds` are by name. `corners` has those of the centralized schemes, and any researcher's `own`."""

    system: SystemPoint
    on_average: bool
    curves: dict[str, list[Point]]
    bounds: dict[str, list[Point]]
    corners: list[CornerPoint]
    own: Sequence[CornerPoint] = ()


def why_no_curves(system: SystemPoint, on_average: bool = False) -> str | None:
    if system.loads or system.unequal or system.max_pieces:
        return "curves are for a cache of one size for each user, and any number of pieces; sweep over memory instead"
    if max(system.files, system.users) > (most := _MOST_ON_AVERAGE if on_average else _MOST_USERS_OR_FILES):
        return f"these curves stop at {most} users and files; give fewer"
    return None


def tradeoff(
    system: SystemPoint, schemes: Sequence[str], on_average: bool, progress: Progress = no_progress
) -> Tradeoff:
    """A centralized scheme runs straight between its corners. The other curves are sampled."""
    if reason := why_no_curves(system, on_average):
        raise InputError(f"out: {reason}")
    least = Fraction(system.files, system.users) if system.network.kind == "d2d" else Fraction(0)
    # The steps are finer at small caches, where the curves bend most.
    steps = [least + (system.files - least) * Fraction(step, _STEPS) ** 2 for step in range(_STEPS + 1)]
    curves, corners = dict[str, list[Point]](), list[CornerPoint]()
    for done, name in enumerate(schemes):
        progress("working out the curves", done, len(schemes))
        with suppress(NoFormulaError):
            if has_corners(name, system):
                own = [_rated(name, system, each, on_average) for each in _corners(name, system, least)]
                curves[name], corners = [(each.memory, each.rate) for each in own], corners + own
            else:
                demands = UNIFORM if on_average else None
                curves[name] = [(memory, rate_at(name, system._replace(memory=memory), demands)) for memory in steps]
    bounds: dict[str, list[Point]] = {}
    for memory in sorted({*steps, *(each.memory for each in corners)}) if system.has_bounds else ():
        for name, bound in yardstick(system.files, system.users, memory, on_average).bounds.items():
            bounds.setdefault(name, []).append((memory, bound))
    return Tradeoff(system, on_average, curves, bounds, corners)


def _corners(name: str, system: SystemPoint, least: Fraction) -> list[Corner]:
    """Find a scheme's corners by asking which ones serve the middle of each gap between those found so far."""
    found, gaps = dict[Fraction, Corner](), [(least, Fraction(system.files))]
    while gaps:
        low, high = gaps.pop()
        around = {corner.memory: corner for corner, _ in shares_at(name, system._replace(memory=(low + high) / 2))}
        found |= around
        gaps += [(start, end) for start, end in ((low, min(around)), (max(around), high)) if start < end]
    return [found[memory] for memory in sorted(found)]


def _rated(name: str, system: SystemPoint, corner: Corner, on_average: bool) -> CornerPoint:
    point = system._replace(memory=corner.memory)
    rate = rate_at(name, point, UNIFORM if on_average else None)
    if not point.has_bounds:
        return CornerPoint(name, corner.memory, rate, corner.pieces, None, None)
    against = yardstick(point.files, point.users, point.memory, on_average)
    optimality = against.optimality(rate, has_coded_caches(name, point))
    return CornerPoint(name, corner.memory, rate, corner.pieces, against.lower_bound, optimality)
