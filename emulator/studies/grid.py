"""The runs of a sweep: every combination of the axes, each repeated with its own seed."""

import pickle
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

from emulator.control import Progress
from emulator.errors import InputError, shown
from emulator.inputs import values
from emulator.inputs.data_frame import is_frame
from emulator.inputs.own_array import DeliveryArray, are_rows
from emulator.inputs.scenario import KEYS, Scenario, known_key, plain
from emulator.inputs.scenario_file import anchored
from emulator.plan.replay import Readings
from emulator.plan.seeds import derived
from emulator.studies.content import content, is_piped, names_files
from emulator.studies.own_schemes import as_schemes, check_titles, fixed_by_array
from emulator.studies.reach import reach_digest

MOST_RUNS = 1_000_000


class Task(NamedTuple):
    """`keys` are not yet checked: a bad value refuses its own runs and no others.

    `inputs` has the content that the files named by some keys must have. A repeat that `is_like_the_first` need not be
    run. `groundwork` is a pickle of the log's readings and its rivals, if they are at hand.

    A sizing's task has a `contender`, and gives only its `Service`. That is a rival's name, or "" for the scheme.
    """

    point: int
    repeat: int
    keys: dict[str, Any]
    inputs: dict[str, Any]
    is_like_the_first: bool = False
    groundwork: bytes = b""
    contender: str | None = None
    label: str = ""

    @property
    def name(self) -> str:
        return f"runs/{self.label or self.point + 1}-{self.repeat}.json"


class SweepGrid:
    def __init__(self, base: Scenario, axes: Mapping[str, Any], repeats: Any, readings: Readings | None = None) -> None:
        self._readings = readings or Readings()
        self.base = base if base.gives("mode") else base.replace(mode="inline")
        self.axes = {known_key(key): _axis(key, listed) for key, listed in axes.items()}
        try:
            self.repeats = values.whole(1, MOST_RUNS)(repeats)
        except ValueError as error:
            raise InputError(f"repeats: {shown(repeats)} {error}") from None
        count = prod(map(len, self.axes.values())) * self.repeats
        if count > MOST_RUNS:
            raise InputError(
                f"sweep: {count:,} runs are over the limit of {MOST_RUNS:,}; shorten an axis or lower repeats"
            )
        self._contents: dict[tuple[str, str], Any] = {}
        self.points = [dict(zip(self.axes, point, strict=True)) for point in product(*self.axes.values())]

    def fix_by_array(self, stored: dict[str, Any]) -> None:
        """An array on the axis gives all its K and M, unless the `stored` sweep.json was made without that."""
        if stored and stored.get("scenario") == self.identity()["scenario"]:
            return
        first = {key: listed[0] for key, listed in self.axes.items() if key != "scheme"}
        with suppress(InputError):  # The runs will say what is wrong.
            fixed = fixed_by_array(self.base.replace(**first), self.axes.get("scheme", ()), self._readings)
            if "memory" in fixed and self.axes.keys() & {"files", "library", "trace", "network", "caches"}:
                del fixed["memory"]  # It would differ from point to point.
            self.base = self.base.replace(**fixed)

    def tasks(self) -> list[Task]:
        """A repeat has one seed at every point, so schemes are compared on the same demands."""
        tasks = []
        for number, point in enumerate(self.points):
            keys = {key: _absolute(key, value) for key, value in (vars(self.base) | point).items()}
            seed = keys.get("seed", 0)
            inputs = {key: self._content(key, value) for key, value in keys.items() if names_files(key, value)}
            # A run cannot check a pipe, and gets what came through it instead.
            inputs = {key: each for key, each in inputs.items() if not is_piped(key, keys[key])}
            for repeat in range(1, self.repeats + 1):
                own = derived(seed, "repeat", repeat) if isinstance(seed, int) else seed
                tasks.append(Task(number, repeat, keys | {"seed": own}, inputs))
        return tasks

    def goes_first(self, task: Task) -> bool:
        return False

    def with_groundwork(self, tasks: list[Task], progress: Progress) -> list[Task]:
        """The points of a sweep may differ in anything, so each run does its own. Only this process can read a pipe."""
        packed = pickle.dumps((self._readings, None))
        return [
            task._replace(groundwork=packed) if is_piped("trace", task.keys.get("trace")) else task for task in tasks
        ]

    def identity(self) -> dict[str, Any]:
        """Return what the results depend on. Input files count by their content, wherever they lie.

        Only keys that were given count, so a key that a later version adds leaves a stored sweep the same.
        """
        given = {key: getattr(self.base, key) for key in KEYS if self.base.gives(key) and key not in self.axes}
        classes = [each for each in self.axes.get("scheme", [self.base.scheme]) if isinstance(each, type)]
        return {
            "scenario": {key: self._content(key, value) for key, value in given.items()},
            "axes": [[key, [self._content(key, value) for value in listed]] for key, listed in self.axes.items()],
            "code": [reach_digest(each) for each in classes],
        }

    def _content(self, key: str, value: Any) -> Any:
        """Files are looked at once, so that the sweep and all its runs agree on what they hold."""
        if not names_files(key, value):
            return content(key, value)
        path, for_viewers = _absolute(key, value), self.base.gives("segment") or "segment" in self.axes
        if (known := (key, repr(path))) not in self._contents:
            self._contents[known] = content(key, path, self._readings.pipes, for_viewers)
        return plain(value) if self._contents[known] == plain(path) else self._contents[known]


def _axis(key: str, listed: Any) -> list[Any]:
    if key == "scheme" and not isinstance(listed, str | Mapping):
        schemes = [DeliveryArray(each) if are_rows(each) else each for each in as_schemes(listed)]
        check_titles(schemes)
        listed = schemes
    is_list = isinstance(listed, Iterable) and not isinstance(listed, str | Mapping) and not is_frame(listed)
    if not (items := list(listed) if is_list else []):
        raise InputError(f"sweep: {key} needs a list of values, such as {key} = [..., ...]")
    items = [Scenario(trace=item).trace if key == "trace" and is_frame(item) else item for item in items]
    return [item.item() if getattr(item, "ndim", None) == 0 else item for item in items]


def _absolute(key: str, value: Any) -> Any:
    return anchored(key, str(value) if isinstance(value, Path) else value, Path.cwd())
