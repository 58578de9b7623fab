"""The runs of a sweep: every combination of the axes, each repeated with its own seed."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

from emulator.errors import InputError, shown
from emulator.inputs import catalogue, values
from emulator.inputs.scenario import KEYS, Scenario, known_key, plain
from emulator.inputs.scenario_file import anchored
from emulator.plan.seeds import derived
from emulator.results.folder import file_hash

MOST_RUNS = 1_000_000


class Task(NamedTuple):
    """`keys` are not yet checked: a bad value refuses its own runs and no others."""

    point: int
    repeat: int
    keys: dict[str, Any]

    @property
    def name(self) -> str:
        return f"runs/{self.point + 1}-{self.repeat}.json"


class SweepGrid:
    def __init__(self, base: Scenario, axes: Mapping[str, Any], repeats: Any) -> None:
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
        self.points = [dict(zip(self.axes, point, strict=True)) for point in product(*self.axes.values())]

    def tasks(self) -> list[Task]:
        """A repeat has one seed at every point, so schemes are compared on the same demands."""
        tasks = []
        for number, point in enumerate(self.points):
            keys = {key: _absolute(key, value) for key, value in (vars(self.base) | point).items()}
            seed = keys.get("seed", 0)
            for repeat in range(1, self.repeats + 1):
                own = derived(seed, "repeat", repeat) if isinstance(seed, int) else seed
                tasks.append(Task(number, repeat, keys | {"seed": own}))
        return tasks

    def identity(self) -> dict[str, Any]:
        """What the results depend on. Input files count by their content, wherever they lie."""
        return {
            "scenario": {
                key: content(key, getattr(self.base, key))
                for key in KEYS
                if self.base.gives(key) and key not in self.axes
            },
            "axes": [[key, [content(key, value) for value in listed]] for key, listed in self.axes.items()],
        }


def _axis(key: str, listed: Any) -> list[Any]:
    items = list(listed) if isinstance(listed, Iterable) and not isinstance(listed, str | Mapping) else []
    if not items:
        raise InputError(f"sweep: {key} needs a list of values, such as {key} = [..., ...]")
    return [item.item() if getattr(item, "ndim", None) == 0 else item for item in items]


def _absolute(key: str, value: Any) -> Any:
    return anchored(key, str(value) if isinstance(value, Path) else value, Path.cwd())


def content(key: str, value: Any) -> Any:
    """The value, or a hash of the files or the code that it names."""
    if isinstance(value, type):
        return f"{value.__name__} {derived(0, [_code(vars(kind)) for kind in value.__mro__[:-3]]):x}"
    with suppress(OSError, InputError):  # the runs will say what is wrong with it
        if key == "library" and isinstance(value, str | Path):
            files = catalogue.from_folder(str(value), [])
            return f"{derived(0, [(name, file_hash(Path(value, name))) for name in files.names]):x}"
        if isinstance(value, str | Path) and (key == "trace" or str(value).startswith("pda:")):
            return file_hash(Path(str(value).removeprefix("pda:")))
    return plain(value)


def _code(value: Any) -> Any:
    """A class's instructions and constants, without the addresses and line numbers that differ between runs."""
    if isinstance(value, Mapping):
        return [(name, _code(item)) for name, item in value.items() if callable(item) or not name.startswith("_")]
    code = getattr(value, "__code__", value)
    if hasattr(code, "co_code"):
        return code.co_code, code.co_names, [_code(constant) for constant in code.co_consts]
    return value if isinstance(value, int | float | str | None) else type(value).__name__
