"""Several schemes on the same requests, and one sentence on whether coding beats the caches that do not code."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any

from emulator.errors import InputError
from emulator.inputs.scenario import Scenario
from emulator.network.control import Progress
from emulator.plan.prepare import prepare
from emulator.results.result import RIVALS
from emulator.studies.grid import SweepGrid
from emulator.studies.statistics import interval
from emulator.studies.tables import Row, SweepResult
from emulator.theory.registry import SCHEMES, formula_of
from emulator.version import __version__

FORMAT = 1
# A log's requests are the same in every repeat, and only the random caches differ.
_REPEATS, _REPEATS_OF_A_LOG = 10, 3


@dataclass(frozen=True)
class Comparison:
    """`ranking` has a row for each scheme that ran, the least `wire` bytes first, and `refused` one for each other.

    `baselines` are counted, not run. `outcome` is "wins", "loses" or "unclear", and None if nothing ran.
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

    @property
    def ok(self) -> bool:
        """No run failed. Schemes that were refused do not count against it."""
        return all(row["status"] != "failed" for row in self.refused)

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "version": __version__, "ok": self.ok, **asdict(self)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2) + "\n"


def comparison_grid(
    scenario: Scenario, schemes: Sequence[Any] | str | None, repeats: int | None, progress: Progress
) -> tuple[SweepGrid, list[str]]:
    """K and M are settled once, since schemes have defaults of their own. Returns the inputs' notes too."""
    fixing = scenario.scheme if str(scenario.scheme).startswith("pda:") else "uncoded"
    unset = dict.fromkeys(("policy", "pieces", "max_pieces", "loss", "burst"))
    probe = prepare(scenario.replace(scheme=fixing, mode="count", **unset), progress)
    if schemes is None:
        known = probe.popularity is not None
        own = [scenario.scheme] if scenario.gives("scheme") else []
        schemes = own + [
            name for name, each in SCHEMES.items() if each.compared and (known or not each.formula.needs_popularity)
        ]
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
    return SweepGrid(
        scenario.replace(**settled), {"scheme": listed}, usual if repeats is None else repeats
    ), probe.notes


def judge(swept: SweepResult, notes: list[str]) -> Comparison:
    repeats = len(swept.runs) // len(swept.summary)
    runs = [swept.runs[first : first + repeats] for first in range(0, len(swept.runs), repeats)]
    ran = [(point, own) for point, own in zip(swept.summary, runs, strict=True) if point["status"] == "ok"]
    ran.sort(key=lambda pair: pair[0]["wire_bytes"])
    refused = [
        {key: row[key] for key in ("scheme", "status", "reason")} for row in swept.summary if row["status"] != "ok"
    ]
    verdict, outcome, baselines = "No scheme could run.", None, dict[str, Row | None].fromkeys(RIVALS)
    if ran:
        point, own = next((pair for pair in ran if formula_of(pair[0]["scheme"]).codes), ran[0])
        counted = {
            name: [run[f"{name}_bytes"] for run in own] for name in RIVALS if own[0][f"{name}_bytes"] is not None
        }
        baselines |= {
            name: dict(zip(("wire", "wire_ci95"), interval(sent), strict=True)) for name, sent in counted.items()
        }
        rival = min(counted, key=lambda name: fmean(counted[name]))
        verdict, outcome = _verdict(point["scheme"], own, rival, counted[rival])
    decoded = swept.scenario.get("mode") != "count"
    ranking = [_ranked(point) for point, _ in ran]
    return Comparison(
        verdict, outcome, ranking, refused, baselines, repeats, decoded, notes + swept.notes, swept.scenario
    )


def _ranked(point: Row) -> Row:
    renamed = {"wire": "wire_bytes", "wire_ci95": "wire_bytes_ci95", "payload": "payload_bytes", "rate": "wire"}
    same = ("advantage", "advantage_ci95", "rival", "wait_mean", "wait_p95", "largest_cache")
    return (
        {"scheme": point["scheme"]}
        | {name: point[column] for name, column in renamed.items()}
        | {name: point[name] for name in same}
    )


def _verdict(scheme: str, runs: Sequence[Row], rival: str, counted: Sequence[int]) -> tuple[str, str]:
    """From the differences on the same requests. Repair is left aside, since the rival's is not counted either."""
    sent = [run["payload_bytes"] + run["header_bytes"] for run in runs]
    saved, margin = interval([theirs - ours for theirs, ours in zip(counted, sent, strict=True)])
    against, base = f"{RIVALS[rival]} (counted)", fmean(counted)
    if not base:
        return f"Coding loses: {against} send nothing at all.", "loses"
    amount = f"{scheme} sends {_percent(abs(saved) / base)} {'less' if saved > 0 else 'more'} than {against}"
    if margin is None:
        return f"One repeat can show no clear difference: {amount}.", "unclear"
    detail = f"{amount}, ± {margin / base:.1%} over {len(runs)} paired runs"
    if abs(saved) <= margin:
        return f"There is no clear difference: {detail}.", "unclear"
    outcome = "wins" if saved > 0 else "loses"
    subject = f"Coding {outcome}" if formula_of(scheme).codes else "No scheme here codes"
    return f"{subject}: {detail}.", outcome


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 or share == 0 else "under 0.1%"
