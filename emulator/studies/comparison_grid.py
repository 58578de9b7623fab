"""The runs of a comparison, and all that they need not do each for itself."""

import pickle
from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np

from emulator.control import Progress, no_progress
from emulator.errors import InputError
from emulator.formulas.formula import Formula
from emulator.formulas.networks.base import NetworkWithConstructions
from emulator.formulas.registry import SCHEMES, formula_of
from emulator.inputs.logs.pipes import Pipes
from emulator.inputs.logs.reading import LogKeys, gives_sizes
from emulator.inputs.own_array import is_array
from emulator.inputs.scenario import Scenario, plain
from emulator.inputs.values import FROM_THE_LOG, law
from emulator.plan.designs.random import usual_cut
from emulator.plan.footprint import estimate
from emulator.plan.prepare import prepare
from emulator.plan.replay import Readings
from emulator.plan.setup import Prepared
from emulator.results.rival_counts import RivalCounts, count_rivals_beforehand
from emulator.studies.grid import SweepGrid, Task
from emulator.studies.own_schemes import as_probe, as_schemes, fixed_by_array

# A log's requests are the same in every repeat, and only the random caches differ.
_REPEATS, _REPEATS_OF_A_LOG = 10, 3
# Beyond any of these a log is counted: its requests, the bytes of their files, and the memory of one run.
_MOST_REQUESTS, _MOST_DECODED, _MOST_MEMORY = 10_000, 4 << 30, 2 << 30
# Planning a request takes about 30 times as long with 1,000 pieces as with 64. So the requests of a log get about
# this many pieces in all, and the average one no fewer than 64.
_PIECES_IN_ALL, _FEWEST_PIECES = 1 << 22, 64
# The rivals of so few requests are counted by each run, so that no job waits while their kernels are compiled.
_FEW_REQUESTS = 1000
_FEW_FILES = (
    "With N = {files:,} files for K = {users:,} users, demands repeat. The built-in schemes gain from that, and an "
    "array of your own does not. Give files = {users} to compare them on different demands."
)


class ComparisonGrid(SweepGrid):
    """`stored` is the sweep.json of the comparison that is taken up, or empty. What that settled stays settled.

    `probe` is a run that fixed K and M for all, since schemes have defaults of their own. `named` are the schemes that
    were asked for, if any were.
    """

    def __init__(
        self, scenario: Scenario, schemes: Any, repeats: int | None, stored: dict[str, Any], progress: Progress
    ) -> None:
        keys = stored["scenario"] if isinstance(stored.get("scenario"), dict) else None
        readings, self.notes = Readings(), list[str]()
        scenario = _with_the_logs_sizes(scenario, keys, readings)
        self.named = _parsed(as_schemes(schemes)) if schemes is not None else None
        own = [scenario.scheme, *(self.named or ())]
        fixed = fixed_by_array(scenario, own, readings)
        if not keys or all(keys.get(key) == plain(value) for key, value in fixed.items()):
            scenario = scenario.replace(**fixed)
        fixing = scenario.scheme if is_array(scenario.scheme) else "uncoded"
        self._probing = as_probe(scenario).replace(scheme=fixing)
        self.probe = prepare(self._probing, progress, readings)
        listed = self.named or _usual(scenario, self.probe, stored)
        if any(map(is_array, own)) and self.probe.scenario.files < self.probe.scenario.users and not scenario.trace:
            self.notes.append(_FEW_FILES.format(**vars(self.probe.scenario)))
        settled = _settled(scenario, self.probe, listed)
        may_count = not (scenario.gives("mode") or np.any(scenario.loss)) and (not keys or keys.get("mode") == "count")
        is_long = scenario.trace or scenario.segment
        if is_long and may_count and (excess := _too_large(self.probe)):
            settled["mode"], what = "count", "log" if scenario.trace else "workload"
            self.notes.append(
                f"The {what} is counted, and not decoded, since {excess}. Give mode = inline to move bytes."
            )
        usual = _REPEATS_OF_A_LOG if is_long else _REPEATS
        super().__init__(
            scenario.replace(**settled), {"scheme": listed}, usual if repeats is None else repeats, readings
        )
        most = stored.get("max_pieces") if stored else _pieces_for_speed(scenario, self.probe)
        self._max_pieces = most if isinstance(most, int) else None
        if self._max_pieces and (coarser := [each for each in listed if _takes_usual_pieces(each)]):
            self.notes.append(
                f"To be quick on so many requests, {' and '.join(coarser)} got max_pieces = {self._max_pieces:,}. "
                "Finer pieces code somewhat better, and take far longer to plan: give pieces to try them."
            )

    def identity(self) -> dict[str, Any]:
        return super().identity() | ({"max_pieces": self._max_pieces} if self._max_pieces else {})

    def tasks(self) -> list[Task]:
        tasks, is_steady = [], self._has_fixed_requests() and self.base.mode != "udp" and not np.any(self.base.loss)
        for task in super().tasks():
            scheme = task.keys["scheme"]
            if self._max_pieces and _takes_usual_pieces(scheme):
                task = task._replace(keys=task.keys | {"max_pieces": self._max_pieces})
            # A class of the user's may draw what it likes.
            is_fixed = is_steady and not isinstance(scheme, type) and not formula_of(scheme).is_random
            inputs = {key: content for key, content in task.inputs.items() if key != "trace"}
            tasks.append(task._replace(inputs=inputs, is_like_the_first=is_fixed and task.repeat > 1))
        return tasks

    def goes_first(self, task: Task) -> bool:
        """The scheme with the most to plan takes longest. It also has most to compile, while other jobs do the rest."""

        def planning(scheme: Any) -> tuple[bool, ...]:
            formula = formula_of(scheme)
            return formula.learns, formula.is_random, formula.needs_popularity

        return bool(task.keys["scheme"] == max(self.axes["scheme"], key=planning))

    def with_groundwork(self, tasks: list[Task], progress: Progress) -> list[Task]:
        """Give the runs the log as it was read here, and its rivals, counted once for each draw of its requests."""
        if not (self.base.trace or self.base.segment):
            return tasks
        seeds = [None if self._has_fixed_requests() else task.keys["seed"] for task in tasks]
        packed, self._readings.pipes = {}, Pipes()  # The runs get what was read, and need no copy of a pipe.
        for seed in dict.fromkeys(seeds):
            progress("counting the rivals", 0, 0)
            own = self.probe if seed is None else prepare(self._probing.replace(seed=seed), no_progress, self._readings)
            is_worth_it = self.base.mode != "udp" and _requests_in(own) > _FEW_REQUESTS
            packed[seed] = pickle.dumps((self._readings, _rivals_of(own) if is_worth_it else {}))
        return [task._replace(groundwork=packed[seed]) for task, seed in zip(tasks, seeds, strict=True)]

    def _has_fixed_requests(self) -> bool:
        base = self.base
        is_drawn = base.segment and not base.trace
        return not (is_drawn or base.audience or base.arrival_rate or base.stay is not None or law(base.demands))


def _requests_in(prepared: Prepared) -> float:
    """Each segment that a viewer plays is as much work as a request."""
    workload, video = prepared.workload, prepared.setup.design.video
    assert workload is not None
    return len(workload.times) if workload.watched is None or video is None else workload.watched.sum() / video.segment


def _rivals_of(prepared: Prepared) -> RivalCounts:
    if not prepared.setup.viewing:
        return count_rivals_beforehand(prepared)
    from emulator.results.playback import count_viewers_rivals

    return count_viewers_rivals(prepared)


def _with_the_logs_sizes(scenario: Scenario, stored: dict[str, Any] | None, readings: Readings) -> Scenario:
    has_own = scenario.library or scenario.gives("file_size") or scenario.segment
    if not scenario.trace or has_own or (stored and "file_size" not in stored):
        return scenario
    has_sizes = gives_sizes(LogKeys.of(scenario), readings.pipes, may_stop=scenario.requests is not None)
    return scenario.replace(file_size=FROM_THE_LOG) if has_sizes else scenario


def _usual(scenario: Scenario, probe: Prepared, stored: dict[str, Any]) -> list[Any]:
    def suits(name: str, formula: Formula) -> bool:
        match stored.get("axes"):
            case [["scheme", list(earlier)]] if formula.learns and name not in earlier:
                return False
        if scenario.segment:  # The others would only be worse forms of these, or of a rival.
            return formula.learns or (formula.needs_popularity and (formula.codes or probe.popularity is not None))
        if formula.learns:
            return probe.scenario.has_arrivals and probe.setup.link.speeds is None
        return probe.popularity is not None or not formula.needs_popularity

    usual = [name for name, each in SCHEMES.items() if each.compared and suits(name, each.formula)]
    if isinstance(probe.setup.design.network, NetworkWithConstructions):
        usual = ["uncoded", "man", "best"]
    return _parsed(([scenario.scheme] if scenario.gives("scheme") else []) + usual)


def _parsed(schemes: Sequence[Any]) -> list[Any]:
    if not (listed := list(dict.fromkeys(Scenario(scheme=each).scheme for each in schemes))):
        raise InputError("schemes: none is listed; give names such as popular,weighted")
    return listed


def _settled(scenario: Scenario, probe: Prepared, listed: Sequence[Any]) -> dict[str, Any]:
    settled = {"scheme": None, "memory": probe.scenario.memory if scenario.memory is None else scenario.memory}
    settled |= {} if scenario.trace else {"users": probe.scenario.users}
    if (
        probe.popularity is None
        and probe.scenario.demands == "worst"
        and any(formula_of(each).needs_popularity for each in listed)
    ):
        settled["popularity"] = "uniform"  # Otherwise the worst demands would differ between the schemes.
    return settled


def _too_large(probe: Prepared) -> str | None:
    """Say why the log is too large for real bytes, if it is. The limits are fixed, so all machines do the same."""
    assert probe.workload is not None
    files = probe.workload.files
    if _requests_in(probe) > _MOST_REQUESTS:
        return f"it has over {_MOST_REQUESTS:,} {'segments' if probe.setup.viewing else 'requests'}"
    if probe.setup.design.inputs.sizes[files].sum(dtype=float) > _MOST_DECODED:
        return f"each run would decode over {_MOST_DECODED >> 30} GiB"
    if sum(estimate(probe.setup, probe.workload, "inline", 0).values()) > _MOST_MEMORY:
        return f"each run would need over {_MOST_MEMORY >> 30} GiB of memory"
    return None


def _takes_usual_pieces(scheme: object) -> bool:
    return formula_of(scheme).is_random and not formula_of(scheme).learns


def _pieces_for_speed(scenario: Scenario, probe: Prepared) -> int | None:
    """Return a budget of pieces for the largest file, if the usual number is over it."""
    if not scenario.trace or scenario.segment or scenario.pieces or scenario.max_pieces:
        return None
    assert probe.workload is not None
    sizes, files = probe.setup.design.inputs.sizes, probe.workload.files
    on_average = max(_FEWEST_PIECES, _PIECES_IN_ALL // len(files))
    most = ceil(on_average * max(1, int(sizes.max())) / max(1.0, float(sizes[files].mean())))
    return most if most < usual_cut(sizes, None)[0] else None
