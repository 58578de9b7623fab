"""Who asks for what, and when."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emulator.coding.rows import Array
from emulator.errors import InputError
from emulator.inputs.catalogue import Catalogue
from emulator.inputs.request_log import read_log
from emulator.inputs.scenario import MOST_FILES, MOST_REQUESTS, MOST_USERS, Scenario
from emulator.network.script import Action, Script
from emulator.plan.seeds import derived
from emulator.theory.queries import check_demands


class Workload(NamedTuple):
    """Requests in time order, counted from 0. The ids are a request log's own."""

    times: Array
    users: Array
    files: Array
    user_ids: Sequence[str] | None = None
    file_ids: Sequence[str] | None = None


def _generator(scenario: Scenario, purpose: str) -> np.random.Generator:
    return np.random.default_rng(derived(scenario.seed, purpose))


def synthetic(scenario: Scenario) -> Workload:
    """One request from each user."""
    times = np.zeros(scenario.users)
    if scenario.arrival_rate:
        times = np.cumsum(_generator(scenario, "arrivals").exponential(1 / scenario.arrival_rate, scenario.users))
    kept = slice(scenario.requests)
    return Workload(times[kept], np.arange(scenario.users)[kept], _demands(scenario)[kept])


def _demands(scenario: Scenario) -> Array:
    demands, files, users = scenario.demands, scenario.files, scenario.users
    if isinstance(demands, tuple):
        check_demands(demands, files, users)
        return np.array([file - 1 for file in demands])
    if demands == "worst":
        in_turn = np.arange(users) % files
        return in_turn if scenario.has_arrivals else np.sort(in_turn)
    weights = np.cumsum(np.arange(1, files + 1) ** -float(str(demands).partition(":")[2] or 0))
    return np.asarray(np.searchsorted(weights, _generator(scenario, "demands").random(users) * weights[-1]))


def replayed(scenario: Scenario, library: Catalogue | None, notes: list[str]) -> Workload:
    """File 1 is the most requested, unless the log's ids are the names of a real library."""
    assert scenario.trace is not None
    log = read_log(scenario.trace, scenario.trace_columns, notes)
    _, first_seen, counts = np.unique(log.files, return_index=True, return_counts=True)
    popular = np.lexsort((first_seen, -counts))
    number = np.full(len(popular), -1)
    by_name = {name: file for file, name in enumerate(library.names)} if library else {}
    if library and any(each in by_name for each in log.file_ids):
        number[:], file_ids = [by_name.get(each, -1) for each in log.file_ids], list(library.names)
        which = "in the library"
    else:
        popular = popular[: len(by_name) or (scenario.files if scenario.gives("files") else None)]
        number[popular], file_ids = np.arange(len(popular)), [log.file_ids[each] for each in popular]
        which = f"among the {len(popular):,} most requested"
    rows = np.flatnonzero(number[log.files] >= 0)
    if len(rows) < len(log.times):
        total = len(log.times)
        notes.append(f"{total - len(rows):,} of the log's {total:,} rows are left out: their files are not {which}.")
    if scenario.requests and scenario.requests < len(rows):
        notes.append(f"Only the first {scenario.requests:,} of {len(rows):,} requests are replayed.")
        rows = rows[: scenario.requests]
    seen, first_asked, users = np.unique(log.users[rows], return_index=True, return_inverse=True)
    for key, count, most in (
        ("files", len(file_ids), MOST_FILES),
        ("requests", len(rows), MOST_REQUESTS),
        ("users", len(seen), MOST_USERS),
    ):
        if count > most:
            raise InputError(f"trace: the log has {count:,} {key}, over the limit of {most:,}; lower files or requests")
    by_arrival = np.argsort(first_asked)
    user_ids = None if log.user_ids is None else [log.user_ids[each] for each in seen[by_arrival]]
    times = np.round(log.times[rows] - log.times[rows[0]], 6)
    return Workload(times, np.argsort(by_arrival)[users], number[log.files[rows]], user_ids, file_ids)


def scripts(workload: Workload, scenario: Scenario) -> list[Script]:
    """With `stay`, a user leaves that long, on average, after it came. A later request brings it back."""
    actions: dict[int, list[Action]] = {}
    leaving: dict[int, float] = {}
    generator = _generator(scenario, "stays")
    for at, user, file in zip(*(column.tolist() for column in workload[:3]), strict=True):
        own = actions.setdefault(user, [])
        if scenario.stay is not None and at > leaving.get(user, -1.0):
            if user in leaving:
                own.append(Action(leaving[user], None))
            leaving[user] = at + float(generator.exponential(scenario.stay))
        own.append(Action(at, file))
    for user, at in leaving.items():
        actions[user].append(Action(at, None))
    return [Script(user, own) for user, own in actions.items()]
