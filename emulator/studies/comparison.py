"""Several schemes on the same requests, and one sentence on whether coding beats the caches that do not code."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import accumulate, pairwise, starmap
from math import ceil
from typing import Any

from emulator.formulas.registry import SCHEMES, formula_of
from emulator.inputs.own_array import title_of
from emulator.results.result import OVERLOAD
from emulator.results.standing import BY_AIRTIME, HINDSIGHT, overload_clause, stall_clause, standing_of_point
from emulator.rivals.registry import RIVALS, RIVALS_FOR_FILES
from emulator.studies.comparison_grid import ComparisonGrid
from emulator.studies.profile import profile_of
from emulator.studies.statistics import interval
from emulator.studies.tables import PLAYBACK_COLUMNS, Row, SweepTables, version_notes
from emulator.studies.verdict import Entrant, Verdict, verdict_on
from emulator.version import __version__

FORMAT = 1
# This maps the fields of a row of the ranking to their columns in the sweep's summary.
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
    **{name: name for name in ("airtime", "airtime_ci95", "mirror_rate")},
}


@dataclass(frozen=True)
class ComparisonFields:
    """`ranking` has a row for each scheme that ran, the least `wire` bytes first, and `refused` one for each other.
    With `by_airtime`, the users differ in speed, and the least `airtime` comes first.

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
    partial: bool = False
    by_airtime: bool = False

    @property
    def ok(self) -> bool:
        """A comparison is ok if no run failed. Schemes that were refused do not count against it."""
        return all(row["status"] != "failed" for row in self.refused)

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "version": __version__, "ok": self.ok, **asdict(self)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2) + "\n"


def judge(swept: SweepTables, grid: ComparisonGrid) -> ComparisonFields:
    probe, ends = grid.probe, list(accumulate(point["runs"] for point in swept.summary))
    assert probe.workload is not None
    own = starmap(slice, pairwise([0, *ends]))
    entrants = [Entrant(point, swept.runs[i], swept.reports[i]) for point, i in zip(swept.summary, own, strict=True)]
    ranked = [each for each in entrants if each.point["status"] == "ok"]
    ranked.sort(key=lambda each: each.point["airtime" if each.by_airtime else "wire_bytes"])
    comparison = ComparisonFields(
        verdict="No scheme could run.",
        outcome=None,
        ranking=[_ranked(each) for each in ranked],
        refused=[
            {key: row[key] for key in ("scheme", "status", "reason")} for row in swept.summary if row["status"] != "ok"
        ],
        baselines=dict.fromkeys(RIVALS if probe.setup.viewing else RIVALS_FOR_FILES),
        repeats=grid.repeats,
        decoded=bool(ranked) and swept.scenario.get("mode") != "count",
        notes=probe.notes + grid.notes + version_notes(swept.runs),
        scenario=swept.scenario,
        hindsight=probe.hindsight,
        workload=profile_of(probe.workload, probe.setup.design.files),
        online=next((each.reports[0]["online"] for each in ranked if each.reports[0].get("online")), None),
    )
    comparison = _with_verdict(comparison, verdict_on(ranked)) if ranked else comparison
    asked_for = {title_of(each) for each in grid.named or grid.axes["scheme"] if grid.named or each not in SCHEMES}
    if ranked and (absent := [row["scheme"] for row in comparison.refused if row["scheme"] in asked_for]):
        caveat = f"That is without {' and '.join(absent)}, which did not run."
        comparison = replace(comparison, verdict=f"{comparison.verdict} {caveat}")
    return _cut_short(comparison, swept) if len(swept.runs) < len(grid.points) * grid.repeats else comparison


def _cut_short(comparison: ComparisonFields, swept: SweepTables) -> ComparisonFields:
    begun, listed = {point["scheme"] for point in swept.summary}, swept.axes["scheme"]
    reason = "the comparison was interrupted first"
    unrun = [{"scheme": each, "status": "not run", "reason": reason} for each in listed if each not in begun]
    caveat = f"So far, after {len(swept.runs):,} of {len(listed) * comparison.repeats:,} runs"
    verdict = f"{caveat}{', and without ' + ', '.join(row['scheme'] for row in unrun) if unrun else ''}"
    return replace(
        comparison, verdict=f"{verdict}. {comparison.verdict}", refused=comparison.refused + unrun, partial=True
    )


def _with_verdict(comparison: ComparisonFields, verdict: Verdict) -> ComparisonFields:
    entrant, rival = verdict.entrant, verdict.rival
    baselines = {name: _counted(entrant, name, sent) for name, sent in entrant.counted.items()}
    ours, theirs = entrant.point["placement_once_bytes"], baselines[rival]["placement"]
    repaid = verdict.outcome == "wins" and not entrant.by_airtime and ours is not None and theirs is not None
    loaded = [report for report in entrant.reports if report.get("load")]
    shown = next((report for report in loaded if report["rival"] == rival), loaded[0] if loaded else None)
    busiest: Row = max(loaded, key=lambda report: report["load"]["peak"], default={"notes": []})
    overload = [f"{note} That is under {entrant.scheme}." for note in busiest["notes"] if note.startswith(OVERLOAD)]
    words = verdict.words + (_hindsight_in(verdict) if comparison.hindsight else "")
    if overload:
        words += overload_clause(busiest["load"]["mean"], busiest["load"]["peak"], _bandwidth_in(busiest))
    if "its viewers stall" not in words:
        words += stall_clause(entrant.point["stalled"] or 0.0)
    return replace(
        comparison,
        verdict=f"{words}." + f" {BY_AIRTIME}" * entrant.by_airtime,
        by_airtime=entrant.by_airtime,
        outcome=verdict.outcome,
        baselines=comparison.baselines | baselines,
        notes=comparison.notes + overload,
        scheme=entrant.scheme,
        rival=rival,
        tail=entrant.tail,
        repaid_after=max(0, ceil((ours - theirs) / verdict.saved)) if repaid else None,
        load=shown and shown["load"] | {"bandwidth": _bandwidth_in(shown)},
    )


def _bandwidth_in(report: Row) -> float:
    """Return the link's bandwidth, or where speeds differ, the mean speed at which this run's bytes went."""
    given = report["scenario"]["bandwidth"]
    return float(8 * report["bytes"]["wire"] / report["airtime"] if isinstance(given, list) else given)


def _hindsight_in(verdict: Verdict) -> str:
    """Say which side had hindsight, for a log with no warm-up."""
    if not formula_of(verdict.entrant.scheme).learns or verdict.entrant.reports[0]["hindsight"]:
        return f", {HINDSIGHT}"
    if RIVALS[verdict.rival].learns:
        return ", with no hindsight on either side: the caches of both started empty"
    return ", with hindsight on the rival's side alone: with no warm-up, its caches were filled from the log"


def _counted(entrant: Entrant, name: str, sent: Sequence[int]) -> Row:
    figures = {key: entrant.rival_mean(name, key) for key in ("wait_mean", "peak", "delivered", "placement", "airtime")}
    return (
        dict(zip(("wire", "wire_ci95"), interval(sent), strict=True))
        | figures
        | {"playback": entrant.rival_playback(name)}
    )


def _ranked(entrant: Entrant) -> Row:
    point = entrant.judged_point
    return {name: point[column] for name, column in _RANKING.items()} | {
        "pieces": max(run["file_pieces"] for run in entrant.runs),
        "runs": sum(run["same_as_repeat"] is None for run in entrant.runs),
        "codes": entrant.codes,
        "standing": standing_of_point(point, entrant.scheme),
        "playback": None if point["viewings"] is None else {name: point[name] for name in PLAYBACK_COLUMNS},
    }
