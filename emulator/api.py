"""The Python interface: running, and writing what was found."""

import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emulator.control import Progress, Stop, SweepOptions, no_progress
from emulator.errors import InputError, shown
from emulator.inputs.key_file import read_key
from emulator.inputs.scenario import Scenario
from emulator.inputs.scenario_file import read_scenario
from emulator.loop import run_to_end
from emulator.modes.options import RunOptions
from emulator.modes.run import carry_out
from emulator.plan.prepare import prepare
from emulator.report.frames import frame_of
from emulator.results.folder import OutputFolder
from emulator.results.outputs import claim_for_run
from emulator.results.result import Result, as_stored
from emulator.storage.run_files import PAGE, REPORT
from emulator.wire.auth import NO_KEY, Key

if TYPE_CHECKING:
    from pandas import DataFrame

    from emulator.report.checked import Check
    from emulator.report.studies import Comparison, Sizing, SweepResult
    from emulator.report.style import Chart

TABLE, CHECK = "table.tex", "check.json"


class Report(Result):
    """A `Report` has what a run found: the fields of report.json, with rates as exact fractions."""

    def to_frame(self, what: str = "requests") -> "DataFrame":
        """Return the `requests`, the `links`, the layers of the `split` or the counted `rivals` as a data frame."""
        sent = vars(self.baselines) | {"uncoded": self.bytes.uncoded}
        rivals = ({"rival": name, "bytes": sent[name], **as_stored(figures)} for name, figures in self.rivals.items())
        tables = {"links": as_stored(self.links), "split": as_stored(self.split), "rivals": rivals}
        return frame_of({"requests": self.requests.dicts(), **tables}, what)

    def _repr_html_(self) -> str:
        from emulator.report.html import run_html

        return run_html(self, whole_page=False)


async def run_async(
    scenario: Scenario,
    *,
    out: str | Path | None = None,
    explain: bool = False,
    progress: Progress = no_progress,
    key_file: str | Path | None = None,
) -> Report:
    """Do what `run` does, for code that is already in an event loop."""
    return await run_until(Stop(), scenario, out, explain, progress, read_key(key_file))


async def run_until(
    stop: Stop, scenario: Scenario, out: str | Path | None, explain: bool, progress: Progress, key: Key = NO_KEY
) -> Report:
    """Once `stop` is asked for, the report has what was served until then."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario: {shown(scenario)} is no Scenario; use Scenario(...) or Scenario.load(path)")
    if key.secret and scenario.mode != "udp":
        raise InputError(f"key_file: mode {scenario.mode} has no sockets to protect; leave it out, or use mode = udp")
    started, folder = time.perf_counter(), None if out is None else OutputFolder(out, "run")
    prepared = prepare(scenario, progress)
    if folder:
        claim_for_run(folder, prepared)
    with folder.replacing(REPORT) if folder else nullcontext() as target:
        options = RunOptions(stop, progress, target, explain or folder is not None, key)
        result = await carry_out(prepared, started, options)
        if target:
            progress("writing the reports", 0, 0)
            write_reports(result, target)
            target.is_partial = result.partial
    return Report(**vars(result))


def run(
    scenario: Scenario,
    *,
    out: str | Path | None = None,
    explain: bool = False,
    progress: Progress = no_progress,
    key_file: str | Path | None = None,
) -> Report:
    """Place, request, deliver and decode.

    `out` is a folder for the reports, the caches, the broadcast and the decoded files. `explain` keeps a
    small system's caches and packets in the report. `progress(stage, done, total)` is called as work goes on.
    With a `key_file`, mode `udp` encrypts.
    """
    return run_to_end(run_async(scenario, out=out, explain=explain, progress=progress, key_file=key_file))


def check(
    scenario: Scenario | str | Path,
    *,
    max_demands: int | None = None,
    out: str | Path | None = None,
    progress: Progress = no_progress,
) -> "Check":
    """Try the scheme on all N^K demands by rank, with no bytes, and give its worst and its mean rate.

    Of more than `max_demands` it tries a seeded sample of that many, which is no proof. By default it tries all of up
    to 100,000, and else 10,000; fewer for a large scheme. With `out`, it leaves a table and a figure there.
    """
    return check_as_typed(scenario, None, max_demands, out, progress)


def check_as_typed(
    scenario: Scenario | str | Path,
    typed: str | None,
    max_demands: int | None,
    out: str | Path | None,
    progress: Progress,
) -> "Check":
    """`typed` is the scheme as the command line had it, for the command that shows a failure."""
    from emulator.report.checked import Check, among_curves
    from emulator.theory.checking import run_check
    from emulator.theory.curves import why_no_curves

    scenario = Scenario.load(scenario) if isinstance(scenario, str | Path) else scenario
    if out is None:
        return Check(**vars(run_check(scenario, max_demands, progress, typed)))
    from emulator.report import tradeoff_plot

    folder = OutputFolder(out, "check")
    folder.claim([CHECK, TABLE, *tradeoff_plot.FILES])
    found = Check(**vars(run_check(scenario, max_demands, progress, typed)))
    with folder.replacing(CHECK) as target:  # An earlier table must not stay beside a failure.
        if found.ok:
            target.write(TABLE, found.to_latex())
        if found.ok and not why_no_curves(found.system):
            progress("drawing", 0, 0)
            for name, data in tradeoff_plot.files_of(among_curves(found)).items():
                target.write(name, data)
        target.write(CHECK, found.to_json())
    return found


def write_reports(result: Result, folder: OutputFolder) -> None:
    from emulator.report.html import run_html

    with folder.stream(REPORT) as write:
        for part in result.json_parts():
            write(part.encode())
    folder.write(PAGE, run_html(result))


def sweep(
    scenario: Scenario | str | Path,
    axes: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    repeats: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> "SweepResult":
    """Run every combination of `axes`. With `out`, it leaves its files there, and does only what is missing.

    `scenario` may be a TOML file, whose [sweep] table is then the default for `axes` and `repeats`.
    The result's `runs` and `summary` are the rows of the two CSV files.
    """
    from emulator.report.studies import SweepResult
    from emulator.studies.grid import SweepGrid
    from emulator.studies.sweep import run_sweep, stored_sweep

    table: dict[str, Any] = dict(axes or {})
    if not isinstance(scenario, Scenario):
        keys, listed = read_scenario(scenario)
        scenario, table = Scenario(**keys), (listed or {}) | table
    in_table = table.pop("repeats", 1)
    grid = SweepGrid(scenario, table, in_table if repeats is None else repeats)
    grid.fix_by_array({} if out is None else stored_sweep(Path(out)))
    plots = _figure_files("rate", "bytes", "wait", "advantage", "rivals", "airtime", "mirrors", "wire", "stalls")
    with _folder(out, "sweep") as folder:
        products = ["runs.csv", "summary.csv", PAGE, TABLE, *plots]
        result = SweepResult(**vars(run_sweep(grid, folder, products, SweepOptions(jobs, scheduler, progress, Stop()))))
    if out is not None:
        from emulator.report import html, spreadsheet, sweep_plots

        drawn = _draw(sweep_plots.charts(result), folder, progress)
        folder.write("runs.csv", spreadsheet.to_csv(result.runs))
        folder.write("summary.csv", spreadsheet.to_csv(result.summary))
        folder.write(TABLE, result.to_latex())
        folder.write(PAGE, html.sweep_html(result, drawn))
    return result


def _draw(charts: "Mapping[str, Chart]", folder: OutputFolder, progress: Progress) -> dict[str, bytes]:
    from emulator.report import style

    progress("drawing", 0, 0)
    for name, data in (drawn := style.files_of(charts)).items():
        folder.write(name, data)
    return drawn


def _figure_files(*names: str) -> list[str]:
    return [f"{name}.{kind}" for name in names for kind in ("png", "pdf")]


@contextmanager
def _folder(out: str | Path | None, kind: str) -> Iterator[OutputFolder]:
    """Without `out`, the runs are kept only until the block ends."""
    with tempfile.TemporaryDirectory() if out is None else nullcontext(out) as path:
        yield OutputFolder(path, kind)


def compare(
    scenario: Scenario | str | Path,
    schemes: Any = None,
    *,
    repeats: int | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> "Comparison":
    """Run `schemes`, by default those that suit the scenario, on the same requests, and say whether coding wins.

    A scheme is a name, an array or a class. The result has `ranking` and `verdict`. With `out`, it leaves a page, a
    table and figures there, and goes on from an earlier stop.
    """
    return compare_until(scenario, schemes, repeats, out, SweepOptions(jobs, scheduler, progress, Stop()))


def compare_until(
    scenario: Scenario | str | Path, schemes: Any, repeats: int | None, out: str | Path | None, options: SweepOptions
) -> "Comparison":
    """Once a stop is asked for, the ranking has the runs that had ended by then."""
    from emulator.report.studies import Comparison
    from emulator.studies.comparison import judge
    from emulator.studies.comparison_grid import ComparisonGrid
    from emulator.studies.sweep import run_sweep, stored_sweep

    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    grid = ComparisonGrid(scenario, schemes, repeats, {} if out is None else stored_sweep(Path(out)), options.progress)
    products = ["comparison.json", "runs.csv", PAGE, TABLE, *_figure_files("ranking", "load", "popularity", "requests")]
    with _folder(out, "compare") as folder:
        swept = run_sweep(grid, folder, products, options)
    comparison = Comparison(**vars(judge(swept, grid)))
    if out is not None:
        from emulator.report import comparison_plot, html, spreadsheet

        drawn = _draw(comparison_plot.charts(comparison), folder, options.progress)
        folder.write("comparison.json", comparison.to_json())
        folder.write("runs.csv", spreadsheet.to_csv(swept.runs))
        folder.write(TABLE, comparison.to_latex())
        folder.write(PAGE, html.comparison_html(comparison, drawn))
    return comparison


def size(
    scenario: Scenario | str | Path,
    find: str = "bandwidth",
    *,
    max_stall: str | float | None = None,
    schemes: Any = None,
    repeats: int | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> "Sizing":
    """Find the least `bandwidth` or `memory`, or the most `viewers`, for which stalls stay under `max_stall`.

    That is 0.1% of the time watched by default. Without `segment`, it is a limit on the 95th percentile of the wait.
    The result has `coded`, `rival` and `unicast`, each with a `value`. With `out`, it leaves a page and a chart there,
    and goes on from an earlier stop.
    """
    return size_until(scenario, find, max_stall, schemes, repeats, out, SweepOptions(jobs, scheduler, progress, Stop()))


def size_until(
    scenario: Scenario | str | Path,
    find: str,
    max_stall: str | float | None,
    schemes: Any,
    repeats: int | None,
    out: str | Path | None,
    options: SweepOptions,
) -> "Sizing":
    """Once a stop is asked for, it has the answers that were settled by then."""
    from emulator.report.studies import Sizing
    from emulator.studies.sizing import run_sizing
    from emulator.studies.sizing_grid import SizingGrid
    from emulator.studies.sweep import stored_sweep

    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    stored = {} if out is None else stored_sweep(Path(out))
    grid = SizingGrid(scenario, find, max_stall, schemes, repeats, stored, options.progress)
    with _folder(out, "size") as folder:
        sizing = Sizing(
            **vars(run_sizing(grid, folder, ["sizing.json", "runs.csv", PAGE, *_figure_files("stalls")], options))
        )
    if out is not None and sizing.runs:
        from emulator.report import html, sizing_plot, spreadsheet

        drawn = _draw(sizing_plot.charts(sizing), folder, options.progress)
        folder.write("sizing.json", sizing.to_json())
        folder.write("runs.csv", spreadsheet.to_csv(sizing.runs))
        folder.write(PAGE, html.sizing_html(sizing, drawn))
    return sizing
