"""From a request log to a workload: which files and rows are kept, and what is history."""

from collections.abc import Callable, Hashable, Sequence
from statistics import fmean
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from emulator.control import Progress
from emulator.errors import InputError
from emulator.formulas.shared_caches import dealt
from emulator.inputs.catalogue import Catalogue, find_names
from emulator.inputs.logs import paths
from emulator.inputs.logs.gathering import NO_USER
from emulator.inputs.logs.pipes import Pipes
from emulator.inputs.logs.reading import Log, LogKeys, counts_of, gives_sizes, read_log
from emulator.inputs.logs.segment_log import as_viewings, segment_log_note
from emulator.inputs.scenario import MOST_FILES, MOST_REQUESTS, MOST_USERS, Scenario
from emulator.inputs.titles import Titles, find_titles, read_titles
from emulator.inputs.values import FROM_THE_LOG
from emulator.kernels.arrays import Array
from emulator.plan.popularity import Popularity, of_history
from emulator.plan.resizing import resized, users_in
from emulator.plan.workload import History, Tail, Workload, arrival_times

Read = TypeVar("Read")

# With `requests`, this many more rows are held, which mostly spares a second reading for the files that are kept.
_SPARE_ROWS = 200_000
_IN_THE_LIBRARY = "in the library"


class ReplayKeys(NamedTuple):
    """`ReplayKeys` are the scenario's keys that bear on a replay. `files` is None unless it was given."""

    log: LogKeys
    files: int | None
    requests: int | None
    warmup: str | None
    arrival_rate: float | None
    caches: int | tuple[int, ...] | None
    # It is None if the log gives the sizes.
    file_size: int | None
    seed: int
    audience: int | None

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        return cls(
            log=LogKeys.of(scenario),
            files=scenario.files if scenario.gives("files") else None,
            requests=scenario.requests,
            warmup=scenario.warmup,
            arrival_rate=scenario.arrival_rate,
            caches=scenario.caches,
            file_size=None if scenario.file_size == FROM_THE_LOG else scenario.file_size,
            seed=scenario.seed,
            audience=scenario.audience,
        )


class Replay(NamedTuple):
    """The last `new_files` come only after the warm-up. `has_sizes` says that the log could size the files.

    `users` counts those of the warm-up too.
    """

    workload: Workload
    popularity: Popularity
    sizes: list[int] | None
    new_files: int
    has_sizes: bool
    users: int


class Readings:
    """`Readings` keeps what has been read of one log and one catalogue, for the runs that have the same keys."""

    def __init__(self) -> None:
        self.pipes = Pipes()
        self._kept: dict[Hashable, tuple[Any, list[str]]] = {}

    def read(self, wanted: ReplayKeys, notes: list[str], progress: Progress, only: Array | None = None) -> Log:
        """`only` is as for `read_log`."""
        with_sizes = wanted.file_size is None

        def read(own: list[str]) -> Log:
            held = 2 * wanted.requests + _SPARE_ROWS if wanted.requests and not wanted.warmup else None
            log = read_log(wanted.log, self.pipes, with_sizes, wanted.requests is not None, progress, own, held, only)
            own += segment_log_note(log)
            return log

        return self._once((with_sizes, None if only is None else only.tobytes()), read, notes)

    def viewings(self, scenario: Scenario, notes: list[str], progress: Progress) -> Log:
        """Sizes are read where they could give the titles' lengths or the bitrate."""
        keys, may_stop, segment = LogKeys.of(scenario), scenario.requests is not None, scenario.segment or 0.0
        is_settled = bool(scenario.bitrate and (scenario.library or scenario.length))
        wants_sizes = scenario.file_size == FROM_THE_LOG or not (scenario.gives("file_size") or is_settled)

        def read(own: list[str]) -> Log:
            with_sizes = wants_sizes and gives_sizes(keys, self.pipes, may_stop)
            log = read_log(keys, self.pipes, with_sizes, may_stop, progress, own)
            return as_viewings(log, segment, scenario.segment_pattern, own)

        return self._once(("viewings", wants_sizes, segment, scenario.segment_pattern), read, notes)

    def titles(self, scenario: Scenario, notes: list[str]) -> Titles | Catalogue:
        keys = scenario.library or "", scenario.segment or 0.0, scenario.segment_pattern
        return self._once(("titles", *keys[1:]), lambda own: read_titles(*keys, own), notes)

    def _once(self, key: Hashable, read: Callable[[list[str]], Read], notes: list[str]) -> Read:
        if key not in self._kept:
            own = list[str]()
            self._kept[key] = read(own), own
        found: Read = self._kept[key][0]
        notes += self._kept[key][1]
        return found


def replayed(
    log: Log, wanted: ReplayKeys, real: Catalogue | None, notes: list[str], progress: Progress, readings: Readings
) -> Replay:
    """File 1 is the most requested, unless the log's ids are the names of a real library."""
    with_sizes, library = wanted.file_size is None, real.names if real else None
    log = _timed(log, wanted)
    log = resized(log, wanted.audience, wanted.seed, notes) if wanted.audience else log
    past = _history_rows(log.times, wanted.warmup, notes)
    counts, firsts = counts_of(log.files[:past], len(log.file_ids)) if past else (log.counts, log.firsts)
    number, file_ids, which = _kept_files(log, counts, firsts, past, wanted, library, notes)
    kept = number >= 0
    total, matching = int(log.counts.sum()), int(log.counts[kept].sum())
    # The rows that are left out count too, so a replay that runs to the log's end needs them all.
    if wanted.requests and len(log.files) < total and kept[log.files].sum() < min(matching + 1, wanted.requests + 1):
        log = _timed(readings.read(wanted, [], progress, only=kept), wanted)
    rows = np.flatnonzero(kept[log.files])
    history, rows = rows[rows < past], rows[rows >= past]
    if matching < total:
        notes.append(f"{total - matching:,} of the log's {total:,} rows are left out: their files are not {which}.")
    if not len(rows):
        raise InputError(f"warmup: no later row asks for a file {which}; shorten it, or raise files")
    end = len(log.files)
    if wanted.requests and wanted.requests < matching - len(history):
        notes.append(f"Only the first {wanted.requests:,} of {matching - len(history):,} requests are replayed.")
        rows = rows[: wanted.requests]
        end = int(rows[-1])
    workload = _workload(log, history, rows, number, wanted.caches)._replace(file_ids=file_ids)
    if which != _IN_THE_LIBRARY:  # Rows for files that the server does not have are another server's business.
        size = round(fmean(real.sizes)) if real else wanted.file_size
        workload = workload._replace(tail=_tail(log, past, end, kept, float(log.times[rows[0]]), size))
    for key, count, most in (
        ("files", len(file_ids), MOST_FILES),
        ("requests", len(rows), MOST_REQUESTS),
        ("users", len(workload.caches), MOST_USERS),
    ):
        if count > most:
            raise InputError(f"trace: the log has {count:,} {key}, over the limit of {most:,}; lower files or requests")
    files = len(library or file_ids)
    first, sizes = np.full(files, np.iinfo(np.int64).max), np.zeros(files, np.int64)
    np.minimum.at(first, number[kept], firsts[kept])
    np.maximum.at(sizes, number[kept], log.sizes[kept])
    if with_sizes and (empty := int((sizes == 0).sum())):
        notes.append(f"The log gives no size above 0 for {empty:,} of the {files:,} files, so those are empty.")
    popularity = of_history(np.bincount(number[kept], counts[kept], files), first)
    new_files = 0 if real else int((counts[kept] == 0).sum())
    listed = sizes.tolist() if with_sizes else None
    return Replay(workload, popularity, listed, new_files, log.has_sizes and not real, int(users_in(log).max()) + 1)


def _tail(log: Log, past: int, end: int, kept: Array, start: float, size: int | None) -> Tail | None:
    """Return the left-out rows from `past` to `end`. Without a `size`, each file has the log's."""
    rows = past + np.flatnonzero(~kept[log.files[past:end]])
    if not len(rows):
        return None
    files = log.files[rows]
    sizes = log.sizes[files] if size is None else np.full(len(rows), size)
    new_files = len(np.setdiff1d(files, log.files[:past]))
    return Tail(log.times[rows] - start, files, sizes, new_files, _stretches(log, rows)[0])


def _stretches(log: Log, rows: Array) -> tuple[Array | None, Array | None]:
    """Return the seconds that these rows have watched, and skipped."""
    return (None, None) if log.stretches is None else (log.stretches[rows, 0], log.stretches[rows, 1])


def _timed(log: Log, wanted: ReplayKeys) -> Log:
    if log.has_times and wanted.arrival_rate:
        raise InputError("arrival_rate: the trace already says who asks for what and when; leave one of them out")
    if log.has_times:
        return log
    if not wanted.arrival_rate:
        raise InputError(
            f"trace: {paths.title(wanted.log.trace)} has no times; give arrival_rate, and they are drawn at that rate"
        )
    return log._replace(times=arrival_times(len(log.times), wanted.arrival_rate, wanted.seed))


def _history_rows(times: Array, warmup: str | None, notes: list[str]) -> int:
    if warmup is None:
        return 0
    if warmup.endswith("%"):
        past = int(len(times) * float(warmup[:-1]) / 100 + 1e-9)
    else:
        past = int(np.searchsorted(times, times[0] + float(warmup.split()[0])))
    if not 0 < past < len(times):
        raise InputError(
            f"warmup: {warmup} takes {'all' if past else 'none'} of the log's {len(times):,} rows, which span "
            f"{times[-1] - times[0]:,.0f} s; give a part of that"
        )
    notes.append(f"The first {past:,} rows are history (warmup = {warmup}): they are neither replayed nor counted.")
    return past


def _kept_files(
    log: Log,
    counts: Array,
    firsts: Array,
    past: int,
    wanted: ReplayKeys,
    library: Sequence[str] | None,
    notes: list[str],
) -> tuple[Array, list[str], str]:
    """Return each id's file or -1, each file's id, and words that say which files are kept."""
    if library:
        number = np.array((find_titles if wanted.log.has_viewings else find_names)(log.file_ids, library))
        if (number >= 0).any():
            return number, list(library), _IN_THE_LIBRARY
        notes.append(
            "No id of the log is a name in the library, so the most requested id is its first file, and so on."
        )
    ranked = np.lexsort((firsts, -counts))
    # Ids that history lacks go by their spelling, which tells nothing of later requests.
    seen = int((counts > 0).sum())
    ranked[seen:] = sorted(ranked[seen:].tolist(), key=log.file_ids.__getitem__)
    most = len(library) if library else wanted.files
    which = f"among the {min(most or len(ranked), len(ranked)):,} most requested" + (" in the warm-up" if past else "")
    if most is None and wanted.requests and (log.cut_short or len(ranked) > MOST_FILES):
        ranked, which = ranked[np.isin(ranked, log.files[: past + wanted.requests])], "among those of the first rows"
    ranked, number = ranked[:most], np.full(len(counts), -1)
    number[ranked] = np.arange(len(ranked))
    return number, [log.file_ids[each] for each in ranked.tolist()], which


def _by_first_appearance(values: Array) -> tuple[Array, Array]:
    """Number the values from 0 in the order that they first come, and return where each first comes too."""
    if (np.diff(values) < 0).all():  # A log with no users gives such values.
        return np.arange(len(values)), np.arange(len(values))
    _, firsts, which = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return np.argsort(order)[which], firsts[order]


def _workload(log: Log, history: Array, rows: Array, number: Array, caches: int | tuple[int, ...] | None) -> Workload:
    """A row without a user is a user of its own."""
    clients = np.where(log.users == NO_USER, -1 - np.arange(len(log.users)), log.users)
    users, first_rows = _by_first_appearance(clients[rows])
    if caches is None:
        cache_of = _by_first_appearance(np.concatenate([clients[rows], clients[history]]))[0]
        now, before = cache_of[: len(rows)], cache_of[len(rows) :]
    else:
        turn = _by_first_appearance(np.concatenate([clients[history], clients[rows]]))[0]
        if isinstance(caches, tuple) and sum(caches) != turn.max() + 1:
            raise InputError(
                f"caches: the listed loads make {sum(caches):,} users, but the log has {turn.max() + 1:,}; "
                "give a number of caches instead"
            )
        cache_of = turn % caches if isinstance(caches, int) else np.array(dealt(caches))[turn]
        before, now = cache_of[: len(history)], cache_of[len(history) :]
    span = float(log.times[rows[0]] - log.times[0])
    watched, skipped = _stretches(log, rows)
    named = log.users[rows[first_rows]].tolist()
    return Workload(
        times=np.round(log.times[rows] - log.times[rows[0]], 6),
        users=users,
        files=number[log.files[rows]],
        caches=now[first_rows],
        user_ids=[None if each == NO_USER else log.user_ids[each] for each in named] if log.user_ids else None,
        history=History(
            log.times[history] - log.times[0], before, number[log.files[history]], span, *_stretches(log, history)
        )
        if len(history)
        else None,
        watched=watched,
        skipped=skipped,
    )
