"""The data of the paper's four plots: curves from the theory, and points from runs that decoded."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from emulator import theory
from emulator.control import Progress
from emulator.errors import RunError
from emulator.kernels.threads import cores
from emulator.loop import run_to_end
from emulator.studies.executors import RunCallbacks, run_locally
from emulator.studies.grid import Task
from emulator.studies.worker import Record

BOUNDS = ("stc", "cut-set")
_PIECES = 4096


class Series(NamedTuple):
    """`kind` is "theory", "bound" or "measured"."""

    scheme: str
    kind: str
    points: list[tuple[Fraction | int, float]]


class PaperFigure(NamedTuple):
    name: str
    title: str
    x_key: str
    series: list[Series]


class _FigurePlan(NamedTuple):
    name: str
    title: str
    x_key: str
    system: Callable[[Any], dict[str, Any]]
    curve_at: Sequence[Any]
    curves: Sequence[str]
    run_at: Sequence[Any]
    runs: Sequence[str]
    extra: dict[str, Any]


def _steps(first: Fraction | int, last: Fraction | int, count: int) -> list[Fraction]:
    return [first + Fraction(last - first) * step / count for step in range(count + 1)]


def _by_memory(files: int, users: int) -> Callable[[Any], dict[str, Any]]:
    return lambda memory: {"files": files, "users": users, "memory": memory}


_RECIPES = (
    _FigurePlan(
        name="centralized-10-15",
        title="N = 10 files, K = 15 users",
        x_key="memory",
        system=_by_memory(10, 15),
        curve_at=_steps(Fraction(1, 15), Fraction(20, 15), 76),
        curves=("gbc", "prior", "wtp", *BOUNDS),
        run_at=[Fraction(k, 15) for k in (1, 4, 7, 10, 13, 16, 20)],
        runs=("gbc", "wtp"),
        extra={"file_size": 420_000},
    ),
    _FigurePlan(
        name="centralized-50-130",
        title="N = 50 files, K = 130 users",
        x_key="memory",
        system=_by_memory(50, 130),
        curve_at=_steps(Fraction(1, 130), Fraction(200, 130), 199),
        curves=("gbc", "prior", *BOUNDS),
        run_at=[Fraction(k, 130) for k in (1, 13, 25, 37, 50, 100, 150, 200)],
        runs=("gbc",),
        extra={"file_size": 260_000},
    ),
    _FigurePlan(
        name="centralized-100-users",
        title="N = 100 files, M = N/K",
        x_key="users",
        system=lambda users: {"files": 100, "users": users, "memory": Fraction(100, users)},
        curve_at=range(200, 1001, 20),
        curves=("gbc", "prior", *BOUNDS),
        run_at=range(200, 1001, 100),
        runs=("gbc",),
        extra={"file_size": 252_000},
    ),
    _FigurePlan(
        name="decentralized-30-50",
        title=f"N = 30 files, K = 50 users; runs with {_PIECES:,} pieces",
        x_key="memory",
        system=_by_memory(30, 50),
        curve_at=_steps(0, 6, 120),
        curves=("gbd", "dec-wtp", "dec-man", "gbc"),
        run_at=_steps(0, 6, 12),
        runs=("gbd", "adaptive"),
        extra={"file_size": 64 * _PIECES, "pieces": _PIECES},
    ),
)
NAMES = [recipe.name for recipe in _RECIPES]


def paper_figures(jobs: int | None, progress: Progress) -> list[PaperFigure]:
    """A point beyond the limits gets no marker."""
    wanted = [(recipe, scheme, x) for recipe in _RECIPES for scheme in recipe.runs for x in recipe.run_at]
    tasks = [
        Task(number, 1, {"scheme": scheme, "mode": "inline", **recipe.system(x), **recipe.extra}, {})
        for number, (recipe, scheme, x) in enumerate(wanted)
    ]
    records: dict[int, Record] = {}

    def finished(task: Task, record: Record) -> None:
        if record["status"] == "failed":
            raise RunError(f"the run {task.keys} failed: {record['reason']}")
        records[task.point] = record
        progress("runs", len(records), len(tasks))

    run_to_end(run_locally(tasks, jobs or cores(), RunCallbacks(finished)))
    markers: dict[tuple[str, str], list[tuple[Fraction | int, float]]] = {}
    for number, (recipe, scheme, x) in enumerate(wanted):
        if report := records[number]["report"]:
            markers.setdefault((recipe.name, scheme), []).append((x, report["rate"]["measured"]))
    return [
        PaperFigure(
            *recipe[:3],
            [_curve(recipe, name) for name in recipe.curves]
            + [Series(scheme, "measured", markers.get((recipe.name, scheme), [])) for scheme in recipe.runs],
        )
        for recipe in _RECIPES
    ]


def _curve(recipe: _FigurePlan, name: str) -> Series:
    def value(x: Any) -> float:
        return float(
            theory.bounds(**recipe.system(x))[name] if name in BOUNDS else theory.rate(name, **recipe.system(x))
        )

    return Series(name, "bound" if name in BOUNDS else "theory", [(x, value(x)) for x in recipe.curve_at])
