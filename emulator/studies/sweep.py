"""Running a sweep into a folder, and taking it up again where it stopped."""

import json
from collections.abc import Iterable, Iterator, Sequence
from math import ceil
from pathlib import Path

from emulator.control import SECONDS_LEFT, SweepOptions
from emulator.errors import InputError
from emulator.kernels.threads import cores
from emulator.loop import run_to_end
from emulator.plan.footprint import TOO_LARGE
from emulator.results.folder import OutputFolder
from emulator.studies.cluster import run_on_dask
from emulator.studies.executors import RunCallbacks, run_locally
from emulator.studies.grid import SweepGrid, Task
from emulator.studies.tables import SweepTables, tabulate
from emulator.studies.time_left import TimeLeft
from emulator.studies.worker import Record

FORMAT = 1


class SweepFolder:
    """A `SweepFolder` keeps each run as it ends. `products` are the further files that the caller will write."""

    def __init__(self, grid: SweepGrid, folder: OutputFolder, products: Iterable[str]) -> None:
        self._folder, identity = folder, {"format": FORMAT, **grid.identity()}
        _check_same_sweep(folder.path, identity, grid.repeats)
        folder.claim(["sweep.json", *products])
        folder.write("sweep.json", json.dumps(identity | {"repeats": grid.repeats}, indent=2) + "\n")

    def stored(self, task: Task) -> Record | None:
        return _stored(self._folder.path / task.name)

    def claim(self, tasks: Sequence[Task]) -> None:
        if tasks:
            self._folder.claim(task.name for task in tasks)

    def store(self, task: Task, record: Record) -> None:
        self._folder.write(task.name, json.dumps({"format": FORMAT, **record}) + "\n")


def check_jobs(jobs: int | None) -> None:
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs: {jobs} will not do; give 1 or more")


def carry_out_tasks(tasks: Sequence[Task], options: SweepOptions, callbacks: RunCallbacks) -> None:
    if tasks and options.scheduler:
        run_on_dask(tasks, options.scheduler, callbacks)
    elif tasks:
        run_to_end(run_locally(tasks, options.jobs or cores(), callbacks))


def run_sweep(grid: SweepGrid, out: OutputFolder, products: Iterable[str], options: SweepOptions) -> SweepTables:
    """After a `stop`, it has the runs so far."""
    jobs, _, progress, stop = options
    check_jobs(jobs)
    progress("reading the inputs", 0, 0)
    tasks, folder = grid.tasks(), SweepFolder(grid, out, products)
    stored = {task.name: record for task in tasks if (record := folder.stored(task))}
    # Every point has its first run before any has its second, so that an early stop tells most.
    missing = [task for task in tasks if task.name not in stored and not task.is_like_the_first]
    missing.sort(key=lambda task: (task.repeat, not grid.goes_first(task)))
    folder.claim(missing)
    if missing:
        missing = grid.with_groundwork(missing, progress)
    pace, total = TimeLeft(missing), len(stored) + len(missing)

    def finished(task: Task, record: Record) -> None:
        folder.store(task, record)
        stored[task.name], stop.under_way = record, True
        pace.finish(task)
        progress("runs", len(stored), total)

    def goes_on() -> bool:
        if (seconds := pace.seconds_left()) is not None:
            progress(SECONDS_LEFT, ceil(seconds), 0)
        return not stop.asked

    stop.under_way = bool(stored)
    progress("runs", len(stored), total)
    carry_out_tasks(missing, options, RunCallbacks(finished, pace.advance, goes_on))
    return tabulate(grid, list(_with_records(tasks, stored)))


def _with_records(tasks: Sequence[Task], stored: dict[str, Record]) -> Iterator[tuple[Task, Record]]:
    for task in tasks:
        if task.name in stored:
            yield task._replace(is_like_the_first=False), stored[task.name]
        elif task.is_like_the_first and (first := stored.get(task._replace(repeat=1).name)):
            yield task, first


def stored_sweep(folder: Path) -> Record:
    """Read the folder's sweep.json, or return an empty record if it has none."""
    return _read_json(folder / "sweep.json")


def _check_same_sweep(folder: Path, identity: Record, repeats: int) -> None:
    """More repeats of the same sweep are welcome. Anything else would mix two experiments."""
    if not (folder / "sweep.json").is_file():
        if any(folder.glob("runs/*.json")):
            raise InputError(f"out: {folder} holds runs but no sweep.json to say whose; choose another --out")
        return
    earlier = _read_json(folder / "sweep.json")
    if earlier.get("format") != FORMAT or not isinstance(earlier.get("scenario"), dict):
        raise InputError(f"out: {folder / 'sweep.json'} is not a sweep of format {FORMAT}; choose another --out")
    old, new = earlier["scenario"], identity["scenario"]
    changed = [key for key in old | new if old.get(key) != new.get(key)]
    changed += ["the axes"] if earlier.get("axes") != identity["axes"] else []
    # The first release stored only a class's own code, which is part of the keys above.
    changed += ["the scheme's code"] if earlier.get("code", identity["code"]) != identity["code"] else []
    changed += ["fewer repeats"] if earlier.get("repeats") not in range(repeats + 1) else []
    if changed:
        raise InputError(
            f"out: {folder} holds a different scenario's results ({', '.join(changed)}); choose another --out"
        )


def _stored(path: Path) -> Record | None:
    """A run that broke off without a report, as when its worker died, counts as missing.

    So does one that was refused for want of memory, which another machine or a higher limit may have.
    """
    record = _read_json(path)
    whole = {"status", "reason", "report"} <= record.keys()
    is_refused = whole and record["status"] == "refused" and not str(record["reason"]).startswith(TOO_LARGE)
    return record if whole and (record["report"] or is_refused) else None


def _read_json(path: Path) -> Record:
    try:
        value = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return value if isinstance(value, dict) else {}
