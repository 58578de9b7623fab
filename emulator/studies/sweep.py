"""Running a sweep into a folder, and taking it up again where it stopped."""

import json
from collections.abc import Iterable
from pathlib import Path

from emulator.coding.threads import cores
from emulator.errors import InputError
from emulator.network.control import Progress
from emulator.network.loop import run_to_end
from emulator.results.folder import OutputFolder
from emulator.studies.executors import run_locally, run_on_dask
from emulator.studies.grid import SweepGrid, Task
from emulator.studies.tables import SweepResult, tabulate
from emulator.studies.worker import Record

FORMAT = 1


def run_sweep(
    grid: SweepGrid,
    folder: OutputFolder,
    products: Iterable[str],
    jobs: int | None,
    scheduler: str | None,
    progress: Progress,
) -> SweepResult:
    """`products` are the further files that the caller will write."""
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs: {jobs} will not do; give 1 or more")
    progress("reading the inputs", 0, 0)
    tasks, identity = grid.tasks(), {"format": FORMAT, **grid.identity()}
    _check_same_sweep(folder.path, identity, grid.repeats)
    stored = {task.name: record for task in tasks if (record := _stored(folder.path / task.name))}
    missing = [task for task in tasks if task.name not in stored]
    folder.claim(["sweep.json", *products, *(task.name for task in missing)])
    folder.write("sweep.json", json.dumps(identity | {"repeats": grid.repeats}, indent=2) + "\n")

    def finished(task: Task, record: Record) -> None:
        folder.write(task.name, json.dumps({"format": FORMAT, **record}) + "\n")
        stored[task.name] = record
        progress("runs", len(stored), len(tasks))

    progress("runs", len(stored), len(tasks))
    if missing and scheduler:
        run_on_dask(missing, scheduler, finished)
    elif missing:
        run_to_end(run_locally(missing, jobs or cores(), finished))
    return tabulate(grid, [(task, stored[task.name]) for task in tasks])


def stored_scenario(folder: Path) -> Record | None:
    """The keys of the sweep that a folder holds."""
    keys = _read_json(folder / "sweep.json").get("scenario")
    return keys if isinstance(keys, dict) else None


def stored_schemes(folder: Path) -> list[object] | None:
    """Those of the comparison that a folder holds."""
    match _read_json(folder / "sweep.json").get("axes"):
        case [["scheme", list(schemes)]]:
            return schemes
    return None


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
    """A run that broke off without a report, as when its worker died, counts as missing."""
    record = _read_json(path)
    whole = {"status", "reason", "report"} <= record.keys()
    return record if whole and (record["report"] or record["status"] == "refused") else None


def _read_json(path: Path) -> Record:
    try:
        value = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return value if isinstance(value, dict) else {}
