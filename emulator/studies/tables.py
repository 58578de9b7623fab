"""A finished sweep as two tables: a row for each run, and a row for each point."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import fmean
from typing import Any

from emulator.inputs.scenario import plain
from emulator.studies.grid import SweepGrid, Task
from emulator.studies.statistics import interval
from emulator.studies.worker import Record

Row = dict[str, Any]

# Each column of runs.csv, and where it lies in a run's report.
_COLUMNS = {
    **{name: ("rate", name) for name in ("measured", "theory", "wire", "worst_case", "lower_bound")},
    **{f"{name}_bytes": ("bytes", name) for name in ("payload", "header", "repair", "uncoded", "unicast")},
    **{f"gap_{name}": ("gap", name) for name in ("finite_pieces", "padding", "headers", "repair")},
    **{f"wait_{name}": ("waiting", name) for name in ("mean", "p50", "p95", "max")},
    **{name: ("counts", name) for name in ("verified", "left", "failed")},
    "saving": (None, "saving"),
    "largest_file": (None, "file_size"),
    "library_files": ("scenario", "files"),
    "delivery": (None, "delivery"),
    "wall_seconds": ("timing", "wall_seconds"),
}
_WITH_INTERVALS = ("measured", "wire", "payload_bytes", "wait_mean")
_AVERAGED = [name for name in _COLUMNS if name not in ("delivery", "wall_seconds")]


@dataclass(frozen=True)
class SweepResult:
    """`runs` and `summary` are the rows of runs.csv and summary.csv."""

    scenario: dict[str, Any]
    axes: dict[str, list[Any]]
    runs: list[Row]
    summary: list[Row]

    @property
    def ok(self) -> bool:
        """No run failed. Refused points do not count against it."""
        return all(run["status"] != "failed" for run in self.runs)


def tabulate(grid: SweepGrid, finished: Sequence[tuple[Task, Record]]) -> SweepResult:
    runs, summary = [], []
    for number, repeats in groupby(finished, key=lambda pair: pair[0].point):
        point = {key: plain(value) for key, value in grid.points[number].items()}
        own = [_run_row(point, task, record) for task, record in repeats]
        runs += own
        summary.append(_summary_row(point, own))
    scenario = {key: plain(value) for key, value in vars(grid.base).items() if key not in grid.axes}
    return SweepResult(scenario, {key: plain(listed) for key, listed in grid.axes.items()}, runs, summary)


def _run_row(point: Row, task: Task, record: Record) -> Row:
    report = record["report"] or {}
    figures = {name: ((report.get(part) or {}) if part else report).get(key) for name, (part, key) in _COLUMNS.items()}
    return point | {
        "repeat": task.repeat,
        "status": record["status"],
        **figures,
        "run_seed": task.keys["seed"],
        "reason": record["reason"],
    }


def _summary_row(point: Row, runs: Sequence[Row]) -> Row:
    """Only runs in which every request was verified, or left, go into the figures."""
    good = [run for run in runs if run["status"] == "ok"]
    bad = next((run for run in runs if run["status"] != "ok"), None)
    row = point | {"status": bad["status"] if bad else "ok", "runs": len(runs), "runs_ok": len(good)}
    for name in _AVERAGED:
        samples = [run[name] for run in good if run[name] is not None]
        row[name] = fmean(samples) if samples else None
        if name in _WITH_INTERVALS:
            row[f"{name}_ci95"] = interval(samples)[1] if samples else None
    return row | {"reason": bad["reason"] if bad else None}
