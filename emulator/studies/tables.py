"""A finished sweep as two tables: a row for each run, and a row for each point."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from statistics import fmean
from typing import Any

from emulator.inputs.scenario import plain
from emulator.studies.grid import SweepGrid, Task
from emulator.studies.statistics import interval
from emulator.studies.worker import Record
from emulator.theory.names import exact
from emulator.version import __version__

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
# These follow all the others, which so keep their positions.
_LATER_COLUMNS = {
    "advantage": (None, "advantage"),
    "rival": (None, "rival"),
    **{f"{name}_bytes": ("baselines", name) for name in ("popular", "lru")},
    "wire_bytes": ("bytes", "wire"),
    "largest_cache": ("bytes", "largest_cache"),
    "counted": ("counts", "counted"),
}
_WITH_INTERVALS = ("measured", "wire", "payload_bytes", "wait_mean", "advantage", "wire_bytes")
_NOT_AVERAGED = ("delivery", "wall_seconds", "rival")
# Runs of the first release do not name their version.
_FIRST_VERSION = "0.1.0"


@dataclass(frozen=True)
class SweepResult:
    """`runs` and `summary` are the rows of runs.csv and summary.csv."""

    scenario: dict[str, Any]
    axes: dict[str, list[Any]]
    runs: list[Row]
    summary: list[Row]
    notes: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """No run failed. Refused points do not count against it."""
        return all(run["status"] != "failed" for run in self.runs)


def tabulate(grid: SweepGrid, finished: Sequence[tuple[Task, Record]]) -> SweepResult:
    runs, summary = [], []
    points = [{key: plain(value) for key, value in point.items()} for point in grid.points]
    decimals = _decimals(points)
    for number, repeats in groupby(finished, key=lambda pair: pair[0].point):
        own = [_run_row(points[number], task, record) | decimals[number] for task, record in repeats]
        runs += own
        summary.append(_summary_row(points[number], own) | decimals[number])
    scenario = {key: plain(value) for key, value in vars(grid.base).items() if key not in grid.axes}
    return SweepResult(scenario, {key: plain(listed) for key, listed in grid.axes.items()}, runs, summary, _notes(runs))


def _notes(runs: Sequence[Row]) -> list[str]:
    versions, notes = Counter(run["version"] for run in runs), []
    if versions.keys() != {__version__}:
        listed = " and ".join(f"{count:,} by ccemu {version}" for version, count in sorted(versions.items()))
        what = "This sweep mixes versions" if len(versions) > 1 else "This sweep is from another version"
        notes.append(f"{what}: its runs were made {listed}. Delete a run's file in runs/ to have it made again.")
    if any(run["counted"] for run in runs):
        notes.append("Runs in count mode were planned and counted: nothing was decoded in them.")
    return notes


def _figures(report: Row, columns: Mapping[str, tuple[str | None, str]]) -> Row:
    return {name: ((report.get(part) or {}) if part else report).get(key) for name, (part, key) in columns.items()}


def _decimals(points: Sequence[Row]) -> list[Row]:
    """A spreadsheet takes 1/3 for a date, so an axis with fractions gets a column of decimals too."""
    keys = [
        key for key in points[0] if any("/" in str(point[key]) and exact(point[key]) is not None for point in points)
    ]
    return [
        {f"{key}_decimal": None if (number := exact(point[key])) is None else float(number) for key in keys}
        for point in points
    ]


def _run_row(point: Row, task: Task, record: Record) -> Row:
    report = record["report"] or {}
    return point | {
        "repeat": task.repeat,
        "status": record["status"],
        **_figures(report, _COLUMNS),
        "run_seed": task.keys["seed"],
        "reason": record["reason"],
        **_figures(report, _LATER_COLUMNS),
        "version": record.get("version", _FIRST_VERSION),
    }


def _summary_row(point: Row, runs: Sequence[Row]) -> Row:
    """Only runs in which every request was verified, or left, go into the figures."""
    good = [run for run in runs if run["status"] == "ok"]
    bad = next((run for run in runs if run["status"] != "ok"), None)
    row = point | {"status": bad["status"] if bad else "ok", "runs": len(runs), "runs_ok": len(good)}
    rivals = Counter(run["rival"] for run in good if run["rival"])
    return (
        row
        | _means(good, _COLUMNS)
        | {"reason": bad["reason"] if bad else None}
        | _means(good, _LATER_COLUMNS)
        | {"rival": rivals.most_common(1)[0][0] if rivals else None}
    )


def _means(runs: Sequence[Row], names: Iterable[str]) -> Row:
    row: Row = {}
    for name in names:
        if name not in _NOT_AVERAGED:
            samples = [run[name] for run in runs if run[name] is not None]
            row[name] = fmean(samples) if samples else None
            if name in _WITH_INTERVALS:
                row[f"{name}_ci95"] = interval(samples)[1] if samples else None
    return row
