"""Several schemes on the same requests, and one sentence on whether coding beats the caches that do not code."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from math import ceil
from typing import Any

from emulator.errors import InputError
from emulator.inputs.logs.reading import gives_sizes
from emulator.inputs.scenario import Scenario
from emulator.inputs.values import FROM_THE_LOG
from emulator.network.control import Progress
from emulator.plan.prepare import prepare
from emulator.plan.setup import Prepared
from emulator.results.result import OVERLOAD
from emulator.results.standing import HINDSIGHT, standing_of_point
from emulator.rivals.registry import RIVALS
from emulator.studies.grid import SweepGrid
from emulator.studies.profile import profile_of
from emulator.studies.statistics import interval
from emulator.studies.tables import Row, SweepResult, version_notes
from emulator.studies.verdict import Entrant, Verdict, verdict_on
from emulator.theory.formula import Formula
from emulator.theory.registry import SCHEMES, formula_of
from emulator.version import __version__

FORMAT = 1
# A log's requests are the same in every repeat, and only the random caches differ.
_REPEATS, _REPEATS_OF_A_LOG = 10, 3
# The fields of a row of the ranking, and their columns in the sweep's summary.
_RANKING = {
    "scheme": "scheme",
    "wire": "wire_bytes",
    "wire_ci95": "wire_bytes_ci95",
    "payload": "payload_bytes",
    "rate": "wire",
    **{name: name for name in ("advantage", "advantage_ci95", "rival", "wait_mean", "wait_p95", "largest_cache")},
    "repair": "repair_bytes",
    "peak": "load_peak",
    "delivered": "delivered",
    "placement": "placement_once_bytes",
}


@dataclass(frozen=True)
class Comparison:
    """`ranking` has a row for each scheme that ran, the least `wire` bytes first, and `refused` one for each other.

    `baselines` are counted, not run. `outcome` is "wins", "loses" or "unclear", and None if nothing ran. The verdict
    sets `scheme` against `rival`. docs/compare.md explains each field.
    """

    verdict: str
    outcome: str | None
    ranking: list[Row]
    refused: list[Row]
    baselines: dict[str, Row | None]
    repeats: int
    decoded: bool
    notes: list[str]
    scenario: dict[str, Any]
    hindsight: bool = False
    scheme: str | None = None
    rival: str | None = None
    tail: float = 0
    repaid_after: int | None = None
    load: Row | None = field(default=None, repr=False)
    workload: Row = field(default_factory=dict, repr=False)
    online: Row | None = field(default=None, repr=False)

    @property
    def ok(self) -> bool:
        """No run failed. Schemes that were refused do not count against it."""
        return all(row["status"] != "failed" for row in self.refused)

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "version": __version__, "ok": self.ok, **asdict(self)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2) + "\n"


def with_the_logs_sizes(scenario: Scenario, stored: Row | None) -> Scenario:
    """A comparison that was `stored` without them goes on without them."""
    if not scenario.trace or scenario.library or scenario.gives("file_size") or (stored and "file_size" not in stored):
        return scenario
    return scenario.replace(file_size=FROM_THE_LOG) if gives_sizes(scenario.trace, scenario.trace_columns) else scenario


def comparison_grid(
    scenario: Scenario,
    schemes: Sequence[Any] | str | None,
    repeats: int | None,
    progress: Progress,
    stored: Sequence[Any] | None,
) -> tuple[SweepGrid, Prepared]:
    """K and M are settled once, since schemes have defaults of their own. Returns the run that settled them too."""
    fixing = scenario.scheme if str(scenario.scheme).startswith("pda:") else "uncoded"
    unset = dict.fromkeys(("policy", "pieces", "max_pieces", "loss", "burst"))
    probe = prepare(scenario.replace(scheme=fixing, mode="count", **unset), progress)
    if schemes is None:
        schemes = ([scenario.scheme] if scenario.gives("scheme") else []) + _usual_schemes(probe, stored)
    elif isinstance(schemes, str):
        schemes = [name for name in schemes.split(",") if name.strip()]
    listed = list(dict.fromkeys(Scenario(scheme=each).scheme for each in schemes))
    if not listed:
        raise InputError("schemes: none is listed; give names such as popular,weighted")
    settled = {"scheme": None, "memory": probe.scenario.memory if scenario.memory is None else scenario.memory}
    settled |= {} if scenario.trace else {"users": probe.scenario.users}
    if (
        probe.popularity is None
        and probe.scenario.demands == "worst"
        and any(formula_of(each).needs_popularity for each in listed)
    ):
        settled["popularity"] = "uniform"  # or the worst demands would differ between the schemes
    usual = _REPEATS_OF_A_LOG if scenario.trace else _REPEATS
    grid = SweepGrid(scenario.replace(**settled), {"scheme": listed}, usual if repeats is None else repeats)
    return grid, probe


def _usual_schemes(probe: Prepared, stored: Sequence[Any] | None) -> list[str]:
    """A comparison that was `stored` without a scheme that learns goes on without it."""

    def suits(name: str, formula: Formula) -> bool:
        if formula.learns:
            return probe.scenario.has_arrivals and (stored is None or name in stored)
        return probe.popularity is not None or not formula.needs_popularity

    return [name for name, each in SCHEMES.items() if each.compared and suits(name, each.formula)]


def judge(swept: SweepResult, probe: Prepared) -> Comparison:
    assert probe.workload is not None
    repeats = len(swept.runs) // len(swept.summary)
    own = [slice(first, first + repeats) for first in range(0, len(swept.runs), repeats)]
    entrants = [Entrant(point, swept.runs[i], swept.reports[i]) for point, i in zip(swept.summary, own, strict=True)]
    ranked = sorted((each for each in entrants if each.point["status"] == "ok"), key=lambda e: e.point["wire_bytes"])
    comparison = Comparison(
        verdict="No scheme could run.",
        outcome=None,
        ranking=[_ranked(each) for each in ranked],
        refused=[
            {key: row[key] for key in ("scheme", "status", "reason")} for row in swept.summary if row["status"] != "ok"
        ],
        baselines=dict.fromkeys(RIVALS),
        repeats=repeats,
        decoded=bool(ranked) and swept.scenario.get("mode") != "count",
        notes=probe.notes + version_notes(swept.runs),
        scenario=swept.scenario,
        hindsight=probe.hindsight,
        workload=profile_of(probe.workload, probe.setup.design.files),
        online=next((each.reports[0]["online"] for each in ranked if each.reports[0].get("online")), None),
    )
    return _with_verdict(comparison, verdict_on(ranked)) if ranked else comparison


def _with_verdict(comparison: Comparison, verdict: Verdict) -> Comparison:
    entrant, rival = verdict.entrant, verdict.rival
    baselines = {name: _counted(entrant, name, sent) for name, sent in entrant.counted.items()}
    ours, theirs = entrant.point["placement_once_bytes"], baselines[rival]["placement"]
    repaid = verdict.outcome == "wins" and ours is not None and theirs is not None
    loaded = [report for report in entrant.reports if report.get("load")]
    shown = next((report for report in loaded if report["rival"] == rival), loaded[0] if loaded else None)
    busiest: Row = max(loaded, key=lambda report: report["load"]["peak"], default={"notes": []})
    overload = [f"{note} That is under {entrant.scheme}." for note in busiest["notes"] if note.startswith(OVERLOAD)]
    return replace(
        comparison,
        verdict=f"{verdict.words}{_hindsight_in(verdict) if comparison.hindsight else ''}.",
        outcome=verdict.outcome,
        baselines=comparison.baselines | baselines,
        notes=comparison.notes + overload,
        scheme=entrant.scheme,
        rival=rival,
        tail=entrant.tail,
        repaid_after=max(0, ceil((ours - theirs) / verdict.saved)) if repaid else None,
        load=shown and shown["load"] | {"bandwidth": shown["scenario"]["bandwidth"]},
    )


def _hindsight_in(verdict: Verdict) -> str:
    """For a log with no warm-up."""
    if not formula_of(verdict.entrant.scheme).learns or verdict.entrant.reports[0]["hindsight"]:
        return f", {HINDSIGHT}"
    if RIVALS[verdict.rival].learns:
        return ", with no hindsight on either side: the caches of both started empty"
    return ", with hindsight on the rival's side alone: with no warm-up, its caches were filled from the log"


def _counted(entrant: Entrant, name: str, sent: Sequence[int]) -> Row:
    figures = {key: entrant.rival_mean(name, key) for key in ("wait_mean", "peak", "delivered", "placement")}
    return dict(zip(("wire", "wire_ci95"), interval(sent), strict=True)) | figures


def _ranked(entrant: Entrant) -> Row:
    point = entrant.point
    return {name: point[column] for name, column in _RANKING.items()} | {
        "pieces": max(run["file_pieces"] for run in entrant.runs),
        "codes": entrant.codes,
        "standing": standing_of_point(point, entrant.scheme),
    }
