"""The runs of a sizing: who contends, which values may be tried, and the scenario for each."""

import pickle
from math import floor
from typing import Any

import numpy as np

from emulator.control import Progress
from emulator.errors import InputError, shown
from emulator.formulas.registry import formula_of
from emulator.inputs import values
from emulator.inputs.logs.pipes import Pipes
from emulator.inputs.own_array import is_array, title_of
from emulator.inputs.scenario import MOST_USERS, Scenario, plain
from emulator.results.service import UNICAST
from emulator.results.standing import NOTICEABLE_STALLS
from emulator.rivals.registry import RIVALS, RIVALS_FOR_FILES
from emulator.studies.comparison_grid import ComparisonGrid
from emulator.studies.grid import Task
from emulator.studies.search import Goal, Trial, round_numbers

QUANTITIES = ("bandwidth", "memory", "viewers")
SIDES = ("coded", "rival", UNICAST)
_REPEATS, _MEMORY_LEVERAGE = 3, 2
_NARROWEST, _WIDEST, _LEAST_SHARE = 1e3, 1e15, 1e-4
# A run's time grows with its viewers, so the search for them ends at so many times those that were given.
_MOST_TIMES_THE_VIEWERS, _VIEWERS_ALWAYS_TRIED = 20, 2000
# Beyond the time that the server may hold it, a request is allowed as long again, and at least so many seconds.
_LEAST_ALLOWANCE = 1.0
# These keys may have an entry for each user, which fixes how many there are.
_LISTS = ("memory", "caches", "demands", "loss", "bandwidth")


class SizingGrid(ComparisonGrid):
    """The schemes, and all that they share, are settled as for a comparison. `sides` has the contenders of each."""

    def __init__(
        self,
        scenario: Scenario,
        find: str,
        limit: Any,
        schemes: Any,
        repeats: Any,
        stored: dict[str, Any],
        tell: Progress,
    ) -> None:
        if find not in QUANTITIES:
            raise InputError(f"find: {shown(find)} is unknown; choose from {', '.join(QUANTITIES)}")
        self.find, self._given, limit = find, scenario, _limit(scenario, limit)
        _check_keys(scenario, find)
        mode = scenario.mode if scenario.gives("mode") else "inline" if np.any(scenario.loss) else "count"
        repeats = _REPEATS if repeats is None else repeats
        super().__init__(scenario.replace(mode=mode, stay=None), schemes, repeats, stored, tell)
        if scenario.stay is not None:
            self.notes.append("stay is set aside: a link that drives its users away would look wide enough.")
        # Where the schemes tie, the scenario's own is named, and else the one that learns.
        listed = [each for each in self.axes["scheme"] if formula_of(each).codes]
        listed.sort(
            key=lambda each: (not scenario.gives("scheme") or each != scenario.scheme, not formula_of(each).learns)
        )
        if not listed:
            raise InputError("schemes: none of them codes; name one that does, such as weighted, or leave them out")
        titles = [title_of(each) for each in self.axes["scheme"]]
        self._tasks = {(titles[task.point], task.repeat): task for task in super().tasks()}
        rivals = [name for name in (RIVALS if scenario.segment else RIVALS_FOR_FILES) if name != UNICAST]
        if taken := set(map(title_of, listed)) & RIVALS.keys():
            raise InputError(f"schemes: {min(taken)} is a rival's name; give your scheme another label")
        self.sides = dict(zip(SIDES, (list(map(title_of, listed)), rivals, [UNICAST]), strict=True))
        self.goal = self._goal(limit)
        self._readings.pipes = Pipes()  # The runs get what was read, and need no copy of a pipe.
        self._groundwork = pickle.dumps((self._readings, None))

    @property
    def users(self) -> int:
        """A log's users are those of its warm-up too, as for the key `audience`."""
        return self.probe.audience or self.probe.scenario.users

    def identity(self) -> dict[str, Any]:
        """A trial does not depend on the limit, so another limit goes on from the same folder."""
        own = super().identity()
        return own | {"axes": [*own["axes"], ["find", [self.find]]]}

    def is_random(self, contender: str) -> bool:
        if self.find == "viewers" or not self._has_fixed_requests():
            return True
        return contender in self.sides["coded"] and not self._tasks[contender, self.repeats].is_like_the_first

    def task_for(self, trial: Trial) -> Task:
        """The first repeat has the scenario's own seed, so that `ccemu run` repeats it."""
        is_coded = trial.contender in self.sides["coded"]
        task = self._tasks[trial.contender if is_coded else self.sides["coded"][0], trial.repeat]
        keys = task.keys | self._keys_at(trial.value) | ({"seed": self.base.seed} if trial.repeat == 1 else {})
        if not is_coded:
            keys |= {"scheme": "uncoded", "mode": "count"} | dict.fromkeys(
                ("policy", "pieces", "max_pieces", "loss", "burst")
            )
        # Viewers' titles come with the groundwork, and a rival has no use for a scheme's file.
        unread = ["library"] * bool(self.base.segment) + ["scheme"] * (not is_coded)
        who = f"scheme-{task.point + 1}" if is_coded else trial.contender
        return task._replace(
            keys=keys,
            inputs={key: each for key, each in task.inputs.items() if key not in unread},
            groundwork=self._groundwork,
            label=f"{who}-at-{trial.value:.15g}",
            contender="" if is_coded else trial.contender,
        )

    def keys_to_repeat(self, trial: Trial) -> dict[str, Any]:
        """Return the keys with which `run` repeats this trial, on top of the given scenario."""
        keys = self.task_for(trial).keys
        settled = [key for key in ("memory", "popularity", "file_size", "max_pieces") if not self._given.gives(key)]
        changed = ["scheme", "mode", *settled, *self._keys_at(trial.value)]
        return {key: plain(keys[key]) for key in changed if keys.get(key) is not None}

    def _keys_at(self, value: float) -> dict[str, Any]:
        if self.find == "bandwidth":
            return {"bandwidth": value}
        if self.find == "memory":
            return {"memory": f"{value:.15g}"}
        # Where users come at a rate, that rate is the load.
        rate = {"arrival_rate": self.base.arrival_rate * value / self.users} if self.base.arrival_rate else {}
        if self.base.trace:
            return {"audience": int(value)}
        return {"users": int(value)} | rate

    def _goal(self, limit: float) -> Goal:
        """A search for viewers' link or number starts where unicast just fits, since runs that stall are slow."""
        settled, workload, bandwidth = self.probe.scenario, self.probe.workload, self.probe.setup.link.bandwidth
        unicast = workload and settled.bitrate and settled.segment and (workload.most_watching or 1) * settled.bitrate
        if self.find == "bandwidth":
            return Goal(round_numbers(_NARROWEST, _WIDEST), unicast or bandwidth, limit, 1, None)
        if self.find == "memory":
            ladder = [0.0, *round_numbers(_LEAST_SHARE * settled.files, float(settled.files))]
            return Goal(ladder, max(float(settled.memory), settled.files / 100), limit, _MEMORY_LEVERAGE, bandwidth)
        most = min(MOST_USERS, max(_VIEWERS_ALWAYS_TRIED, _MOST_TIMES_THE_VIEWERS * self.users))
        counts = sorted(map(float, {*range(1, 100), self.users, *map(floor, round_numbers(100, most))}), reverse=True)
        return Goal(counts, self.users * min(1, bandwidth / (unicast or bandwidth)), limit, 1, bandwidth)


def _limit(scenario: Scenario, written: Any) -> float:
    if written is None:
        return NOTICEABLE_STALLS if scenario.segment else scenario.max_wait + max(scenario.max_wait, _LEAST_ALLOWANCE)
    try:
        return values.share(written) if scenario.segment else values.span(written)
    except ValueError:
        advice = (
            'give the share of the time watched, such as "0.1%"'
            if scenario.segment
            else 'without segment it limits the 95th percentile of the wait, so give a time such as "2 s"'
        )
        raise InputError(f"max_stall: {shown(written)} will not do; {advice}") from None


def _check_keys(scenario: Scenario, find: str) -> None:
    for key in _LISTS if find == "viewers" else (find,):
        if isinstance(getattr(scenario, key), tuple):
            raise InputError(f"{key}: --find {find} cannot vary a list; give {key} one value for all")
    if find != "bandwidth" and is_array(scenario.scheme):
        raise InputError(f"scheme: an array fixes K and M, so --find {find} cannot vary it; use --find bandwidth")
    if find == "viewers" and scenario.requests:
        raise InputError("requests: it would keep the load the same for any number of viewers; leave it out")
