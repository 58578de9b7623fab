"""A round, and how a batch becomes rounds."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from emulator.coding.rows import Plan, Rows
from emulator.coding.update import Versioning
from emulator.kernels.arrays import Array
from emulator.request_table import RequestTable
from emulator.schemes.base import BuiltScheme
from emulator.wire.events import SERVER

# Shared caches are also planned as one round, unless that takes more than this many pieces of wanted files.
_MOST_TOGETHER = 1 << 19


class Onward(NamedTuple):
    """An `Onward` round is what a mirror sends once it has heard the server's. `number` counts the mirror's own.

    For each layer, `copied` marks the heard packets that it passes on, or is None if it computes its own.
    """

    mirror: int
    number: int
    plans: list[Plan]
    helped: Array
    copied: list[Array | None]


class Route(NamedTuple):
    """A `Route` says how a round goes out. `hearers` has the mirror that is listed in place of each request's cache."""

    sender: int = SERVER
    speed: float | None = None
    antennas: int = 0
    hearers: Array | None = None
    onward: Sequence[Onward] = ()


class Round(NamedTuple):
    """A round helps the requests in `helped`, and completes those in `complete`. A kernel's round has `columns`."""

    plans: list[Plan]
    helped: Array
    complete: Array
    from_cache: bool = False
    versioning: Versioning | None = None
    columns: Rows | None = None
    route: Route = Route()

    @property
    def completed(self) -> list[int]:
        return list(self.helped[self.complete].tolist())


class BatchPlanner:
    """A `BatchPlanner` has the scheme plan a batch. Files that no cache holds get a round of their own.

    Where a round can give each cache only one file, the batch is split into rounds in whichever of a few ways sends
    least.
    """

    def __init__(self, scheme: BuiltScheme, requests: RequestTable, shared: bool) -> None:
        self._scheme, self._requests, self._shared = scheme, requests, shared

    def rounds(self, serials: Array) -> list[Round]:
        batch = self._in_order(serials)
        new, rounds = batch[:0], []
        if self._scheme.first_new_file is not None:
            is_new = self._requests.file[batch] >= self._scheme.first_new_file
            batch, new = batch[~is_new], batch[is_new]
        if len(batch):
            options = [[self._round(together) for together in split] for split in self._splits(batch)]
            rounds = options[0] if len(options) == 1 else min(options, key=self._payload)
        return [*rounds, self._round(new)] if len(new) else rounds

    def _in_order(self, serials: Array) -> Array:
        """Sort by cache, user and number, so that the order in which a real network delivered them changes nothing."""
        if len(serials) == 1:
            return serials
        requests = self._requests
        users = [requests.user_seed[serials]] if self._shared else []
        return np.asarray(serials[np.lexsort([requests.number[serials], *users, requests.caches(serials).wire_ids])])

    def _splits(self, batch: Array) -> list[list[Array]]:
        if len(batch) == 1 or not (self._scheme.one_file_each or (self._shared and self._scheme.codes)):
            return [[batch]]
        caches, files = self._requests.caches(batch).wire_ids.tolist(), self._requests.file[batch].tolist()
        apart = [[batch[together] for together in split] for split in splits(caches, files, self._shared)]
        if self._scheme.one_file_each or len(apart[0]) == 1:
            return apart
        wanted = len(self._distinct(batch)) * self._scheme.grids[0].pieces
        return [[batch], *apart] if wanted <= _MOST_TOGETHER else apart

    def _distinct(self, serials: Array) -> Array:
        """Return one request for each pair of a cache and a file."""
        if len(serials) == 1:
            return serials
        pairs = zip(
            self._requests.caches(serials).wire_ids.tolist(), self._requests.file[serials].tolist(), strict=True
        )
        return np.array(list(dict(zip(pairs, serials.tolist(), strict=True)).values()))

    def _round(self, serials: Array) -> Round:
        distinct = self._distinct(serials)
        plans = self._scheme.deliver(self._requests.caches(distinct), self._requests.file[distinct])
        return Round(plans, serials, np.ones(len(serials), np.bool_))

    def _payload(self, rounds: list[Round]) -> int:
        return sum(grid.payload(each.plans[i]) for each in rounds for i, grid in enumerate(self._scheme.grids))


# A split has, for each round, its requests' positions in the batch.
Split = list[list[int]]


def splits(caches: list[int], files: list[int], shared: bool) -> list[Split]:
    """Taking each cache's files in turn needs the fewest rounds. Keeping each file to one round sends none twice.

    Caches that are `shared` want many files each, so they take the most wanted first, and equal files meet.

    >>> splits(caches=[0, 0, 1, 1], files=[5, 6, 6, 5], shared=False)
    [[[0, 2], [1, 3]], [[0, 3], [1, 2]]]
    """
    files_of: defaultdict[int, dict[int, None]] = defaultdict(dict)
    caches_of: defaultdict[int, set[int]] = defaultdict(set)
    for cache, file in zip(caches, files, strict=True):
        files_of[cache][file] = None
        caches_of[file].add(cache)
    if all(len(own) == 1 for own in files_of.values()):
        return [[list(range(len(files)))]]
    rank = {file: i for i, file in enumerate(sorted(caches_of, key=lambda file: -len(caches_of[file])))}
    turn = {
        (cache, file): number
        for cache, own in files_of.items()
        for number, file in enumerate(sorted(own, key=rank.__getitem__) if shared else own)
    }
    taken: defaultdict[int, set[int]] = defaultdict(set)
    first_free: defaultdict[int, int] = defaultdict(int)
    round_of = {}
    for file in rank:
        wanting = caches_of[file]
        numbers = count(max(first_free[cache] for cache in wanting))
        round_of[file] = next(number for number in numbers if taken[number].isdisjoint(wanting))
        taken[round_of[file]] |= wanting
        for cache in wanting:
            while cache in taken[first_free[cache]]:
                first_free[cache] += 1
    in_turn = _grouped(turn[pair] for pair in zip(caches, files, strict=True))
    if all(number == round_of[file] for (_, file), number in turn.items()):
        return [in_turn]
    return [in_turn, _grouped(round_of[file] for file in files)]


def _grouped(round_of_each: Iterable[int]) -> Split:
    rounds: defaultdict[int, list[int]] = defaultdict(list)
    for position, number in enumerate(round_of_each):
        rounds[number].append(position)
    return [rounds[number] for number in sorted(rounds)]
