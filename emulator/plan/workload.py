"""Who asks for what, and when."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emulator.client.life import LEAVE
from emulator.formulas.names import check_demands
from emulator.kernels.arrays import Array, occurrence, offsets
from emulator.links.script import Script
from emulator.plan.popularity import law_weights
from emulator.plan.seeds import derived


class History(NamedTuple):
    """A `History` has a warm-up's requests, timed from the first. The run itself starts at `span`."""

    times: Array
    caches: Array  # Users who never ask again have caches beyond the run's own.
    files: Array
    span: float
    watched: Array | None = None
    skipped: Array | None = None


class Tail(NamedTuple):
    """The tail is a log's rows within a run whose files are left out of its library. Each is sent whole.

    `files` are numbers of their own, and `new_files` counts those that the warm-up never saw.
    """

    times: Array
    files: Array
    sizes: Array
    new_files: int
    watched: Array | None = None


class Workload(NamedTuple):
    """A `Workload` has requests in time order, numbered from 0. `caches` has each user's cache, and the ids are a
    log's.

    `leaves` has, for each request, when its user next leaves, if users do. If requests are viewings, `watched` has
    each one's seconds, and `skipped` the seconds of its title before those.
    """

    times: Array
    users: Array
    files: Array
    caches: Array
    user_ids: Sequence[str | None] | None = None
    file_ids: Sequence[str] | None = None
    history: History | None = None
    tail: Tail | None = None
    leaves: Array | None = None
    watched: Array | None = None
    skipped: Array | None = None

    @property
    def most_watching(self) -> int | None:
        """This is the most viewings at one time, if none stalls."""
        if self.watched is None:
            return None
        ended = np.sort(self.times + self.watched).searchsorted(self.times, "right")
        return int((np.arange(1, len(self.times) + 1) - ended).max(initial=0))


def _generator(seed: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng(derived(seed, purpose))


def arrival_times(count: int, rate: float | None, seed: int) -> Array:
    return np.cumsum(_generator(seed, "arrivals").exponential(1 / rate, count)) if rate else np.zeros(count)


def drawn_demands(demands: str | tuple[int, ...], files: int, users: int, seed: int) -> Array:
    if isinstance(demands, tuple):
        check_demands(demands, files, users)
        return np.array([file - 1 for file in demands])
    weights = np.cumsum(law_weights(demands, files))
    return np.asarray(np.searchsorted(weights, _generator(seed, "demands").random(users) * weights[-1]))


def worst_demands(files: Array, caches: Array, kinds: Array | None, in_groups: bool) -> Array:
    """Return demands as distinct as can be, among all users and within each cache. `files` come worst first.

    The smallest caches get the first of them. `in_groups` puts users with one demand next to each other, as the
    paper does, where that changes nothing.
    """
    loads = np.bincount(caches)
    by_size = np.argsort(kinds[: len(loads)], kind="stable") if kinds is not None else np.arange(len(loads))
    firsts = np.empty_like(loads)
    firsts[by_size] = offsets(loads[by_size])[:-1]
    in_turn = (firsts[caches] + occurrence(caches)) % len(files)
    return np.asarray(files[np.sort(in_turn) if in_groups and kinds is None and loads.max() == 1 else in_turn])


def with_leaving(workload: Workload, stay: float | None, seed: int) -> Workload:
    """A user leaves `stay` after it came, on average. A later request brings it back."""
    if stay is None:
        return workload
    generator, leaving, leaves = _generator(seed, "stays"), dict[int, float](), []
    for at, user in zip(workload.times.tolist(), workload.users.tolist(), strict=True):
        if at > leaving.get(user, -1.0):
            leaving[user] = at + float(generator.exponential(stay))
        leaves.append(leaving[user])
    return workload._replace(leaves=np.array(leaves))


def script_of(workload: Workload) -> Script:
    if workload.leaves is None:
        watched, skipped = workload.watched, workload.skipped
        stretches = None if watched is None or skipped is None else np.column_stack([watched, skipped])
        return Script(workload.times, workload.users, workload.files, workload.caches, stretches)
    times, users = np.unique(np.stack([workload.leaves, workload.users]), axis=1)
    files, users = np.append(workload.files, np.full(len(times), LEAVE)), np.append(workload.users, users.astype(int))
    return Script(np.append(workload.times, times), users, files, workload.caches)
