"""The narrowest link, the smallest cache or the most viewers: with coding, without it, and with unicast."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from emulator.control import SweepOptions
from emulator.inputs.logs.alerts import LEFT_OUT, SEGMENT_LOG
from emulator.inputs.scenario import plain
from emulator.results.folder import OutputFolder
from emulator.results.service import Service
from emulator.studies.executors import RunCallbacks
from emulator.studies.grid import Task
from emulator.studies.search import Outcome, Search, Trial
from emulator.studies.sizing_grid import SizingGrid
from emulator.studies.sweep import SweepFolder, carry_out_tasks, check_jobs
from emulator.studies.tables import Row
from emulator.studies.worker import Record

FORMAT = 1
# Neighbouring values of the search are at most this far apart, so only a larger ratio is a difference.
_A_RUNG = 1.021


@dataclass(frozen=True)
class Answer:
    """`value` is for the scenario's own seed, and `values` has that of each repeat. None says that no value will do.

    With `is_at_the_end`, nothing beyond the value could be tried, so more may be possible.
    `service` is how `scheme` serves at the value, or else at the easiest that was tried.
    docs/sizing.md explains each field.
    """

    value: float | None
    scheme: str | None
    values: list[float | None]
    low: float | None
    high: float | None
    is_at_the_end: bool
    reason: str | None
    service: Service | None
    keys: dict[str, Any]


@dataclass(frozen=True)
class SizingFields:
    """`outcome` is "wins", "loses" or "unclear", for coding against the rival. `runs` has a row for each trial."""

    find: str
    limit: float
    outcome: str
    caveat: str | None
    coded: Answer
    rival: Answer
    unicast: Answer
    repeats: int
    notes: list[str]
    scenario: dict[str, Any]
    # This has the users, the files, the memory in files and the bandwidth, as the scenario settles them.
    system: Row
    hindsight: bool
    partial: bool
    runs: list[Row] = field(repr=False)

    @property
    def ok(self) -> bool:
        """A sizing is ok if no run broke off. It is ok too where no value will do."""
        return all(run["status"] != "broke off" for run in self.runs)

    @property
    def answers(self) -> dict[str, Answer]:
        return {"unicast": self.unicast, "rival": self.rival, "coded": self.coded}

    @property
    def has_viewers(self) -> bool:
        return "segment" in self.scenario


class _Searches:
    """The three searches go on side by side. Taken up again, they ask for the same trials, and find them stored."""

    def __init__(self, grid: SizingGrid, folder: SweepFolder, options: SweepOptions) -> None:
        self._grid, self._folder, self._options = grid, folder, options
        self.outcomes, self.statuses, self._asked = dict[Trial, Outcome](), dict[Trial, str](), dict[str, Trial]()
        self.by_side: dict[str, Search] = {}
        for side, own in grid.sides.items():
            repeats = grid.repeats if any(map(grid.is_random, own)) else 1
            self.by_side[side] = Search(grid.goal, own, repeats, self.outcomes, hindsight=side == "rival")
        # This has each search that has not ended, and the trials that it waits for.
        self.under_way = {side: (search.steps(), list[Trial]()) for side, search in self.by_side.items()}

    def advance(self) -> list[Task]:
        """Take every search as far as it can go, and return the new runs that they need."""
        tasks = [task for side in list(self.under_way) for task in self._advance(side)]
        self._folder.claim(tasks)
        left = f"; still searching for {', '.join(self.under_way)}" if self.under_way else ""
        self._options.progress(f"sizing: {len(self.outcomes):,} runs made{left}", 0, 0)
        return tasks

    def finished(self, task: Task, record: Record) -> list[Task]:
        self._folder.store(task, record)
        self._note(self._asked[task.name], record)
        return self.advance()

    def _advance(self, side: str) -> Iterator[Task]:
        steps, waited_for = self.under_way[side]
        while all(trial in self.outcomes for trial in waited_for):
            if (trials := next(steps, None)) is None:
                del self.under_way[side]
                return
            waited_for[:] = trials
            for trial in trials:
                if (task := self._grid.task_for(trial)).name not in self._asked:
                    self._asked[task.name] = trial
                    if record := self._folder.stored(task):
                        self._note(trial, record)
                    else:
                        yield task

    def _note(self, trial: Trial, record: Record) -> None:
        self.outcomes[trial] = Outcome(record["report"] and Service(**record["report"]), record["reason"])
        self.statuses[trial] = record["status"] if record["report"] or record["status"] == "refused" else "broke off"
        self._options.stop.under_way = True


def run_sizing(grid: SizingGrid, out: OutputFolder, products: Iterable[str], options: SweepOptions) -> SizingFields:
    check_jobs(options.jobs)
    searches = _Searches(grid, SweepFolder(grid, out, products), options)
    callbacks = RunCallbacks(searches.finished, goes_on=lambda: not options.stop.asked)
    carry_out_tasks(searches.advance(), options, callbacks)
    coded, rival, unicast = (_answer(grid, search, searches.outcomes) for search in searches.by_side.values())
    notes, settled = _notes(grid), grid.probe.scenario
    outcome, caveat = _outcome(grid.find, coded, rival, notes)
    return SizingFields(
        *(grid.find, grid.goal.limit, outcome, caveat, coded, rival, unicast, grid.repeats, notes),
        scenario={key: plain(value) for key, value in vars(grid.base).items()},
        system={
            "users": grid.users,
            "files": settled.files,
            "memory": float(grid.probe.setup.design.memory),
            "bandwidth": grid.probe.setup.link.bandwidth,
            "bitrate": settled.bitrate,
            "library_bytes": sum(grid.probe.setup.catalogue.sizes),
        },
        hindsight=grid.probe.hindsight,
        partial=bool(searches.under_way),
        runs=_rows(grid, searches.outcomes, searches.statuses),
    )


def _answer(grid: SizingGrid, search: Search, outcomes: dict[Trial, Outcome]) -> Answer:
    ladder, best, rung = grid.goal.ladder, search.best, search.rungs.get(1)
    if best is None or rung is None:
        return Answer(None, best, [], None, None, False, "the search was interrupted", None, {})

    def value_at(rung: int) -> float | None:
        return None if rung == len(ladder) else int(ladder[rung]) if grid.find == "viewers" else ladder[rung]

    found = [value_at(search.rungs[repeat]) for repeat in sorted(search.rungs)]
    known, trial = [each for each in found if each is not None], Trial(best, ladder[min(rung, len(ladder) - 1)])
    beyond = outcomes[Trial(best, ladder[rung - 1])] if rung else Outcome(None, None)
    low, high = min(known, default=None), max(known, default=None)
    keys = {} if found[0] is None else grid.keys_to_repeat(trial)
    is_at_the_end = bool(found[0]) and beyond.service is None
    return Answer(found[0], best, found, low, high, is_at_the_end, beyond.reason, outcomes[trial].service, keys)


def _outcome(find: str, coded: Answer, rival: Answer, notes: list[str]) -> tuple[str, str | None]:
    """Coding must be ahead, or behind, by more than a rung on every seed. The caveat is a `Standing`."""

    def needs(value: float | None) -> float:
        return float("inf") if value is None else 1 / value if find == "viewers" else value

    if not (coded.values and rival.values and coded.service and rival.service):
        return "unclear", None
    repeats = range(max(len(coded.values), len(rival.values)))
    pairs = [[needs(each.values[min(repeat, len(each.values) - 1)]) for each in (coded, rival)] for repeat in repeats]
    if not coded.is_at_the_end and all(ours > _A_RUNG * theirs for ours, theirs in pairs):
        return "loses", None
    if rival.is_at_the_end or not all(_A_RUNG * ours < theirs for ours, theirs in pairs):
        return "unclear", None
    caveat = "needs segment" if any(note.startswith(SEGMENT_LOG) for note in notes) else coded.service.caveat
    return "unclear" if caveat else "wins", caveat


def _notes(grid: SizingGrid) -> list[str]:
    workload, notes = grid.probe.workload, grid.probe.notes + grid.notes
    if workload and workload.tail:
        notes.append(f"{LEFT_OUT}, so the real link must carry those too. Leave out files to size for all.")
    if grid.base.has_arrivals and not grid.base.segment:
        notes.append(
            f"A coded scheme holds a request for up to max_wait = {grid.base.max_wait:g} s of the "
            f"{grid.goal.limit:g} s that are allowed, and another max_wait may serve it better. A rival may also send "
            "at once."
        )
    if np.any(grid.base.loss):
        notes.append("Only the coded scheme pays for loss: the rival and unicast are counted without any.")
    return notes


def _rows(grid: SizingGrid, outcomes: dict[Trial, Outcome], statuses: dict[Trial, str]) -> list[Row]:
    nothing = dict.fromkeys(Service.__dataclass_fields__)
    return [
        {"side": side, "scheme": trial.contender, grid.find: trial.value, "repeat": trial.repeat}
        | {"status": statuses[trial], "meets": grid.goal.is_met_by(service := outcomes[trial].service)}
        | (asdict(service) if service else nothing)
        | {"reason": outcomes[trial].reason}
        for side, own in grid.sides.items()
        for trial in sorted(outcomes)
        if trial.contender in own
    ]
