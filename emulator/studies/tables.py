"""A finished sweep as two tables: a row for each run, and a row for each point."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import groupby
from statistics import fmean
from typing import Any

from emulator.formulas.names import exact
from emulator.inputs.logs.alerts import ABOUT_THE_LOG, SEGMENT_LOG, UNKNOWN_SIZES
from emulator.inputs.own_array import title_of
from emulator.inputs.scenario import plain
from emulator.plan.prepare import UNREAD_SIZES
from emulator.results.result import OVERFULL, OVERLOAD, STALLS, Playback
from emulator.results.standing import HINDSIGHT
from emulator.rivals.registry import RIVALS
from emulator.studies.grid import SweepGrid, Task
from emulator.studies.statistics import interval
from emulator.studies.worker import Record
from emulator.version import __version__

Row = dict[str, Any]

# This maps each column of runs.csv to where it lies in a run's report.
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
# These follow the version and the decimals.
_LAST_COLUMNS = {
    **{f"{name}_bytes": ("baselines", name) for name in ("local", "lfu", "sieve", "s3fifo", "heard")},
    "rival_bytes": ("derived", "rival_bytes"),
    "tail_bytes": ("bytes", "tail"),
    "placement_once_bytes": ("bytes", "placement_once"),
    "delivered": (None, "delivered"),
    **{name: ("derived", name) for name in ("rivals_deliver", "overfull", "file_pieces")},
    **{f"load_{name}": ("load", name) for name in ("mean", "p95", "peak")},
    "without_coding_bytes": ("derived", "without_coding"),
}
# In runs.csv, these follow `same_as_repeat`.
_LINK_COLUMNS = {
    "airtime": (None, "airtime"),
    "airtime_theory": (None, "airtime_theory"),
    **{name: ("derived", name) for name in ("rival_airtime", "by_airtime", "mirror_rate", "mirror_theory")},
    "without_coding_airtime": ("without_coding", "airtime"),
}
# A rival that has no column so far gets one after these.
_LINK_COLUMNS |= {
    f"{name}_bytes": ("baselines", name)
    for name in RIVALS
    if f"{name}_bytes" not in _COLUMNS | _LATER_COLUMNS | _LAST_COLUMNS
}
PLAYBACK_COLUMNS = tuple(each.name for each in fields(Playback))
_LINK_COLUMNS |= {name: ("playback", name) for name in PLAYBACK_COLUMNS} | {
    name: ("derived", name) for name in ("rival_stalled", "needs_segment")
}
_WITH_INTERVALS = (
    "measured",
    "wire",
    "payload_bytes",
    "wait_mean",
    "advantage",
    "wire_bytes",
    "airtime",
    "mirror_rate",
)
_NOT_AVERAGED = ("delivery", "wall_seconds", "rival")
# Runs of the first release do not name their version.
_FIRST_VERSION = "0.1.0"


@dataclass(frozen=True)
class SweepTables:
    """`runs` and `summary` are the rows of runs.csv and summary.csv. `reports` has each run's, without its requests."""

    scenario: dict[str, Any]
    axes: dict[str, list[Any]]
    runs: list[Row]
    summary: list[Row]
    notes: list[str] = field(default_factory=list)
    reports: list[Row] = field(default_factory=list, repr=False)

    @property
    def ok(self) -> bool:
        """A sweep is ok if no run failed. Refused points do not count against it."""
        return all(run["status"] != "failed" for run in self.runs)


def tabulate(grid: SweepGrid, finished: Sequence[tuple[Task, Record]]) -> SweepTables:
    runs, summary = [], []
    points = [{key: _shown(key, value) for key, value in point.items()} for point in grid.points]
    decimals = _decimals(points)
    for number, repeats in groupby(finished, key=lambda pair: pair[0].point):
        own = [
            _run_row(points[number], task, record)
            | decimals[number]
            | _last_figures(record)
            | _origin(task)
            | _link_figures(record)
            for task, record in repeats
        ]
        runs += own
        good = [run for run in own if run["status"] == "ok"]
        summary.append(
            _summary_row(points[number], own, good) | decimals[number] | _means(good, _LAST_COLUMNS | _LINK_COLUMNS)
        )
    scenario = {key: plain(value) for key, value in vars(grid.base).items() if key not in grid.axes}
    axes = {key: [_shown(key, value) for value in listed] for key, listed in grid.axes.items()}
    reports = [record["report"] or {} for _, record in finished]
    return SweepTables(scenario, axes, runs, summary, version_notes(runs) + _caveats(runs, reports), reports)


def _shown(key: str, value: Any) -> Any:
    return title_of(value) if key == "scheme" else plain(value)


def version_notes(runs: Sequence[Row]) -> list[str]:
    versions, notes = Counter(run["version"] for run in runs), []
    if versions.keys() != {__version__}:
        listed = " and ".join(f"{count:,} by ccemu {version}" for version, count in sorted(versions.items()))
        what = "This sweep mixes versions" if len(versions) > 1 else "This sweep is from another version"
        notes.append(f"{what}. Runs made: {listed}. Delete a run's file in runs/ to have it made again.")
    return notes


def _caveats(runs: Sequence[Row], reports: Sequence[Row]) -> list[str]:
    """Return those of the runs' own notes that bear on their advantage."""
    notes = {note for report in reports for note in report.get("notes", ())}
    found = sorted(note for note in notes if note.startswith((*ABOUT_THE_LOG, UNKNOWN_SIZES, UNREAD_SIZES)))
    if any(run["counted"] for run in runs):
        found.append("Runs in count mode were planned and counted: nothing was decoded in them.")
    if any(run["by_airtime"] for run in runs):
        found.append("Where users differ in speed, the advantage is by airtime, and not by bytes.")
    if any(report.get("hindsight") for report in reports):
        found.append(f"The advantage is {HINDSIGHT}.")
    if overloaded := sum(any(note.startswith(OVERLOAD) for note in report.get("notes", ())) for report in reports):
        found.append(f"{OVERLOAD} in {overloaded:,} of the runs; a bandwidth of their load_peak would carry them.")
    if stalling := sum(any(note.startswith(STALLS) for note in report.get("notes", ())) for report in reports):
        found.append(f"{STALLS} noticeably in {stalling:,} of the runs; the column stalled says how much.")
    return found


def _origin(task: Task) -> Row:
    """A repeat that was not run, since nothing in it is random, has the first one's figures and took no time."""
    return {"same_as_repeat": 1, "wall_seconds": None} if task.is_like_the_first else {"same_as_repeat": None}


def _last_figures(record: Record) -> Row:
    if not (report := record["report"]):
        return dict.fromkeys(_LAST_COLUMNS)
    counted = [report["bytes"]["uncoded"], *report.get("baselines", {}).values()]
    derived = {
        "rival_bytes": min(sent for sent in counted if sent is not None),
        "rivals_deliver": max((each["delivered"] for each in report.get("rivals", {}).values()), default=None),
        "overfull": int(any(note.startswith(OVERFULL) for note in report["notes"])),
        "file_pieces": sum(layer["pieces"] for layer in report["split"]),
        # Runs that an earlier version stored have this figure for `online` alone.
        "without_coding": (report.get("without_coding") or {}).get(
            "bytes", (report.get("online") or {}).get("without_coding")
        ),
    }
    return _figures(report | {"derived": derived}, _LAST_COLUMNS)


def _link_figures(record: Record) -> Row:
    """Runs that an earlier version stored have no figures for links."""
    report = record["report"] or {}
    mirrors = [link for link in report.get("links", ()) if link["name"].startswith("mirror")]

    def extreme(pick: Callable[[list[float]], float], rows: Iterable[Row], key: str) -> float | None:
        values = [row.get(key) for row in rows]
        return pick([value or 0.0 for value in values]) if values and None not in values else None

    derived = {
        "rival_airtime": extreme(min, report.get("rivals", {}).values(), "airtime"),
        "by_airtime": 1 if report.get("by_airtime") else None,
        "mirror_rate": extreme(max, mirrors, "rate"),
        "mirror_theory": extreme(max, mirrors, "theory"),
        "rival_stalled": (report.get("rivals", {}).get(report.get("rival"), {}).get("playback") or {}).get("stalled"),
        "needs_segment": 1 if any(note.startswith(SEGMENT_LOG) for note in report.get("notes", ())) else None,
    }
    return _figures(report | {"derived": derived}, _LINK_COLUMNS)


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


def _summary_row(point: Row, runs: Sequence[Row], good: Sequence[Row]) -> Row:
    """Only the `good` runs, in which every request was verified or left, go into the figures."""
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
