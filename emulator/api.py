"""The Python interface: running, and writing what was found."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emulator.errors import InputError, shown
from emulator.inputs.scenario import Scenario
from emulator.inputs.scenario_file import read_scenario
from emulator.modes.run import run_scenario
from emulator.network.loop import run_to_end
from emulator.network.script import Progress, no_progress
from emulator.results.folder import OutputFolder
from emulator.results.result import Result

if TYPE_CHECKING:
    from emulator.studies.tables import SweepResult


class Report(Result):
    """What a run found. It has the fields of report.json, with rates as exact fractions."""

    def _repr_html_(self) -> str:
        from emulator.report.html import run_html

        return run_html(self, whole_page=False)


async def run_async(
    scenario: Scenario, *, out: str | Path | None = None, explain: bool = False, progress: Progress = no_progress
) -> Report:
    """`run`, for code that is already in an event loop."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario: {shown(scenario)} is no Scenario; use Scenario(...) or Scenario.load(path)")
    folder = None if out is None else OutputFolder(out, "run")
    result = await run_scenario(scenario, folder, explain or folder is not None, progress)
    if folder:
        write_reports(result, folder)
    return Report(**vars(result))


def run(
    scenario: Scenario, *, out: str | Path | None = None, explain: bool = False, progress: Progress = no_progress
) -> Report:
    """Place, request, deliver and decode.

    `out` is a folder for the reports, the caches, the broadcast and the decoded files. `explain` keeps a
    small system's caches and packets in the report. `progress(stage, done, total)` is called as work goes on.
    """
    return run_to_end(run_async(scenario, out=out, explain=explain, progress=progress))


def write_reports(result: Result, folder: OutputFolder) -> None:
    from emulator.report.html import run_html

    folder.write("report.json", result.to_json())
    folder.write("report.html", run_html(result))


def sweep(
    scenario: Scenario | str | Path,
    axes: Mapping[str, Iterable[Any]] | None = None,
    *,
    out: str | Path,
    repeats: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> "SweepResult":
    """Run every combination of `axes` into the folder `out`, or only what is missing there.

    `scenario` may be a TOML file, whose [sweep] table is then the default for `axes` and `repeats`.
    The result's `runs` and `summary` are the rows of the two CSV files.
    """
    from emulator.studies.grid import SweepGrid
    from emulator.studies.sweep import run_sweep

    table: dict[str, Any] = dict(axes or {})
    if not isinstance(scenario, Scenario):
        keys, listed = read_scenario(scenario)
        scenario, table = Scenario(**keys), (listed or {}) | table
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs: {jobs} will not do; give 1 or more")
    in_table = table.pop("repeats", 1)
    grid, folder = (SweepGrid(scenario, table, in_table if repeats is None else repeats), OutputFolder(out, "sweep"))
    plots = [f"{name}.{kind}" for name in ("rate", "bytes", "wait") for kind in ("png", "pdf")]
    result = run_sweep(grid, folder, ["runs.csv", "summary.csv", "report.html", *plots], jobs, scheduler, progress)

    from emulator.report import html, spreadsheet, sweep_plots

    folder.write("runs.csv", spreadsheet.to_csv(result.runs))
    folder.write("summary.csv", spreadsheet.to_csv(result.summary))
    drawn = sweep_plots.draw(result)
    for name, data in drawn.items():
        folder.write(name, data)
    folder.write("report.html", html.sweep_html(result, drawn))
    return result
