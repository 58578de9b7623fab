"""Checking a scheme on every demand, and setting its rates beside the built-in schemes and the bounds."""

import shlex
import sys
from collections import Counter, defaultdict
from dataclasses import replace
from fractions import Fraction
from typing import Any

from emulator.control import Progress, no_progress
from emulator.errors import InputError, shown
from emulator.formulas.demands import Demands, distinct_chances, in_turn
from emulator.formulas.names import is_same_rate
from emulator.formulas.optimality import yardstick
from emulator.formulas.registry import formula_of
from emulator.inputs import values
from emulator.inputs.own_array import DeliveryArray
from emulator.inputs.scenario import KEYS, Scenario, plain
from emulator.plan.designs.base import SchemeDesign
from emulator.plan.prepare import prepare
from emulator.plan.setup import Prepared
from emulator.theory.findings import ByDistinct, CheckFields, Failure, RateComparison, WrongFormula
from emulator.theory.point import MOST_USERS_ON_AVERAGE, best_at
from emulator.theory.sample import DemandSample, every_demand, sample_of
from emulator.theory.trial import Fault, Outcome, Trials

# By default so many demands are all tried, and of more a sample is. A large scheme gets fewer, down to the last number.
MOST_DEMANDS, SAMPLE, _FEWEST = 100_000, 10_000, 1000
# A check looks at about so many terms in a minute, and does not start by default if it would look at far more.
_USUAL_EFFORT, _MOST_EFFORT = 4 * 10**9, 2 * 10**10
# These keys bear on the caches or the packets.
_KEPT = (
    "files",
    "users",
    "memory",
    "caches",
    "network",
    "mirror_memory",
    "pieces",
    "max_pieces",
    "popularity",
    "file_size",
    "bandwidth",
    "seed",
    "policy",
)


class _Tally:
    """`rates` counts the demands by their distinct files, by whether they are uniform draws, and by their rate."""

    def __init__(self, design: SchemeDesign) -> None:
        self._design, self.rates = design, defaultdict[int, Counter[tuple[bool, Fraction]]](Counter)
        self.worst: tuple[Fraction, Demands] | None = None
        self.mirror_rate: Fraction | None = None
        self.faults: list[tuple[Demands, Fault]] = []
        self.wrong_formulas: list[tuple[Demands, Fraction, Fraction]] = []

    def add(self, demands: Demands, is_drawn: bool, outcome: Outcome) -> None:
        rate, mirror_rate, fault = outcome
        self.rates[len(set(demands))][is_drawn, rate] += 1
        if self.worst is None or rate > self.worst[0]:
            self.worst = rate, demands
        if mirror_rate is not None:
            self.mirror_rate = max(mirror_rate, self.mirror_rate or mirror_rate)
        if fault:
            self.faults.append((demands, fault))
        formula = self._design.rate(demands) if self._design.centralized and not self._design.shared else None
        if formula is not None and not is_same_rate(formula, rate):
            self.wrong_formulas.append((demands, formula, rate))

    def by_distinct(self) -> list[ByDistinct]:
        """A mean goes by the uniform draws, where there are any."""
        found = []
        for distinct, own in sorted(self.rates.items()):
            drawn = Counter({key: count for key, count in own.items() if key[0]}) or own
            mean = sum((rate * count for (_, rate), count in drawn.items()), Fraction(0)) / drawn.total()
            found.append(ByDistinct(distinct, own.total(), max(rate for _, rate in own), mean))
        return found


def run_check(
    scenario: Scenario, max_demands: int | None = None, progress: Progress = no_progress, typed: str | None = None
) -> CheckFields:
    """`typed` is the scheme as it was written on the command line."""
    given, prepared = _prepared(scenario, progress)
    assert prepared.workload is not None
    settled, design = prepared.scenario, prepared.setup.design
    trials, tally = Trials(prepared.setup, prepared.workload.caches), _Tally(design)
    sample = _sample(trials, settled, max_demands)
    for done, demands in enumerate(sample.listed):
        progress("trying demands", done, sample.size)
        tally.add(demands, demands not in sample.chosen, trials.attempt(demands))
    notes, memory = prepared.notes + _notes(scenario, design), settled.memory
    if (held := trials.memory) and held > memory:
        notes.insert(0, f"A cache holds {held} files' worth, which is over M = {memory}. The comparison is at {held}.")
        memory = held
    pieces, failure = sum(layer.pieces for layer in design.layers), None
    if tally.faults:
        (demands, fault), shown_as = tally.faults[0], given.replace(users=settled.users, memory=settled.memory)
        shown_as = shown_as.replace(file_size=pieces) if trials.has_empty_pieces else shown_as
        failure = Failure(demands, *fault, _command(shown_as, typed, demands), len(tally.faults))
    wrong = WrongFormula(*tally.wrong_formulas[0], len(tally.wrong_formulas)) if tally.wrong_formulas else None
    is_proof = sample.covers == "demand"
    found = CheckFields(
        not failure, sample.size, is_proof, sample.covers, settled, memory, pieces, failure, wrong, notes
    )
    return found if failure else _with_rates(found, tally, trials.has_coded_caches, is_proof and design.centralized)


def _prepared(scenario: Scenario, progress: Progress) -> tuple[Scenario, Prepared]:
    """Return the scenario with only the keys that matter, and its run."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario: {shown(scenario)} is no Scenario; use Scenario(...) or Scenario.load(path)")
    if key := next(filter(scenario.gives, ("trace", "segment", "arrival_rate", "library")), None):
        raise InputError(f"{key}: a check is for users who all ask at once, for files of one size; leave it out")
    if formula_of(scenario.scheme).learns:
        raise InputError(f"scheme: the caches of {scenario.scheme} change with the requests, so only a run can try it")
    keys: dict[str, Any] = {key: value for key, value in vars(scenario).items() if key in ("scheme", *_KEPT)}
    keys["policy"] = "batch" if len(formula_of(scenario.scheme).policies) > 1 else None
    given = Scenario(**keys | {"popularity": scenario.popularity or values.law(scenario.demands)})
    listed = scenario.demands if isinstance(scenario.demands, tuple) else None
    prepared = prepare(
        given.replace(mode="count", users=keys.get("users") or (listed and len(listed)) or None), progress
    )
    if prepared.scenario.users > MOST_USERS_ON_AVERAGE:
        raise InputError(f"users: a check stops at {MOST_USERS_ON_AVERAGE:,}; give fewer, or run the scheme")
    return given, prepared


def _sample(trials: Trials, settled: Scenario, max_demands: int | None) -> DemandSample:
    files, users, most = settled.files, settled.users, max_demands
    if most is None:
        effort = max(trials.effort(in_turn(distinct, users)) for distinct in {1, min(files, users)})
        most = min(MOST_DEMANDS, max(_FEWEST, _USUAL_EFFORT // effort))
        if effort * min(most, files**users) > _MOST_EFFORT:
            raise InputError("max_demands: this system is too large to check by default; give a small one, such as 10")
    elif isinstance(most, bool) or not isinstance(most, int) or most < 1:
        raise InputError(f"max_demands: {shown(most)} is no count; give a whole number, 1 or more")
    if files**users <= most:
        return every_demand(files, users)
    return sample_of(files, users, max_demands or min(most, SAMPLE), settled.seed)


def _notes(scenario: Scenario, design: SchemeDesign) -> list[str]:
    notes = []
    if idle := [key for key in KEYS if scenario.gives(key) and key not in ("scheme", "mode", *_KEPT)]:
        notes.append(f"Set aside, since a check chooses the demands and moves no bytes: {', '.join(idle)}.")
    if design.formula.is_random:
        notes.append(f"The caches are random. All of this is for those of seed {scenario.seed}, with whole pieces.")
    return notes


def _with_rates(found: CheckFields, tally: _Tally, has_coded_caches: bool, is_proof: bool) -> CheckFields:
    assert tally.worst is not None
    (worst, demands), by_distinct, settled = tally.worst, tally.by_distinct(), found.scenario
    chances = distinct_chances(settled.files, settled.users)
    mean = sum((chances[each.distinct] * each.average_rate for each in by_distinct), Fraction(0))

    point = found.system

    def standing(rate: Fraction, on_average: bool) -> RateComparison:
        own = RateComparison(*best_at(point, on_average) or ())
        if not point.has_bounds:
            return own
        against = yardstick(point.files, point.users, point.memory, on_average)
        optimality = against.optimality(rate, has_coded_caches) if is_proof else None
        return RateComparison(*own[:2], *max(against.bounds.items(), key=lambda pair: pair[1]), optimality)

    return replace(
        found,
        worst_rate=worst,
        worst_demands=demands,
        average_rate=mean,
        mirror_rate=tally.mirror_rate,
        by_distinct=by_distinct,
        worst=standing(worst, False),
        average=standing(mean, True),
    )


def _command(given: Scenario, typed: str | None, demands: Demands) -> str:
    flags = {"files": "-N", "users": "-K", "memory": "-M"}
    words = ["ccemu", "run", "--scheme", typed or _spelled(given.scheme)]
    for key in filter(given.gives, _KEPT):
        value = plain(getattr(given, key))
        words += flags.get(key, f"--{key.replace('_', '-')}"), _listed(value)
    return shlex.join([*words, "--demands", _listed(list(demands)), "--explain"])


def _listed(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def _spelled(scheme: object) -> str:
    """What lives only in memory has to be saved first, so its file has a stand-in."""
    if isinstance(scheme, type):
        module = sys.modules.get(scheme.__module__)
        path = getattr(module, "__file__", None) if getattr(module, scheme.__name__, None) is scheme else None
        return f"{path or 'FILE.py'}:{scheme.__name__}"
    return "pda:FILE" if isinstance(scheme, DeliveryArray) else str(scheme)
