"""Delivery by deadline: complete the requests whose wait is up, and help the waiting ones on the way."""

from collections import OrderedDict
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np

from emulator.cache_id import CacheIds
from emulator.coding.grid import Grid
from emulator.coding.rows import Array, Mixes, Plan, Rows
from emulator.schemes.base import MOST_HELPED
from emulator.schemes.decentralized.allowance import Allowance
from emulator.schemes.decentralized.greedy import greedy
from emulator.schemes.groups import Groups


class Caches(Protocol):
    """What delivery by deadline asks of a placement."""

    grid: Grid

    def holds(self, caches: CacheIds, files: Array) -> Array: ...

    def dense_packets(self, caches: CacheIds, demands: Array) -> int: ...

    def mixes(self, caches: CacheIds, demands: Array) -> Mixes: ...


class DeadlineRound(NamedTuple):
    """`helped` are the requests that gain from it. `complete` says, for each, that it needs no later round."""

    plan: Plan
    helped: Array
    complete: Array


class _Holdings(NamedTuple):
    """`pieces[i, j]` is the set of pieces of `files[j]` that `requests[i]` has. Requests and files both rise."""

    requests: Array
    files: Array
    pieces: Array


class Backlog:
    """What the oldest waiting requests hold of the files that they wait for: from their caches, and from packets.

    Requests are known by rising numbers, and `caches_of` gives their caches.
    """

    def __init__(self, placement: Caches, caches_of: Callable[[Array], CacheIds], within_uncoded: bool) -> None:
        """With `within_uncoded`, it never sends more in all than these caches would without coding."""
        self._placement, self._caches_of = placement, caches_of
        self._allowance = Allowance() if within_uncoded else None
        self._file_of: OrderedDict[int, int] = OrderedDict()
        self._by_file: dict[int, dict[int, None]] = {}
        self._last: _Holdings | None = None

    def add(self, request: int, file: int) -> None:
        self._file_of[request] = file
        self._by_file.setdefault(file, {})[request] = None

    def remove(self, request: int) -> None:
        file = self._file_of.pop(request)
        del self._by_file[file][request]
        if not self._by_file[file]:
            del self._by_file[file]

    def serve(self, due: int) -> DeadlineRound:
        """Complete the oldest `due` requests."""
        requests, demands = self._in_reach(due)
        grid, users, (groups, holds) = self._placement.grid, np.arange(len(requests)), self._holdings(requests, demands)
        before = grid.filled[demands] - np.bitwise_count(holds[users, groups.of]).sum(axis=1, dtype=np.int64)
        packets = greedy(groups, holds, grid.filled, grid.pieces, users < due)
        own = holds[users, groups.of]
        after = grid.filled[demands] - np.bitwise_count(own).sum(axis=1, dtype=np.int64)
        helped = (after < before) | (after == 0)
        chosen = DeadlineRound(Plan(packets, method="greedy"), requests[helped], after[helped] == 0)
        allowed = self._is_allowed(chosen, due)
        # For a crowd on one file, dense combinations complete everyone and may do more per packet.
        due_files = set(demands[:due].tolist())
        crowd = sorted(request for file in due_files for request in self._by_file[file])
        wants = self._wants(crowd)
        dense = self._placement.dense_packets(*wants)
        lacks = dict(zip(requests.tolist(), before.tolist(), strict=True))
        crowd_gain = sum(lacks.get(request, dense // len(due_files)) for request in crowd)
        if not allowed or crowd_gain * len(packets) > int((before - after).sum()) * dense:
            plan = Plan(Rows.none(), self._placement.mixes(*wants), "random")
            chosen = DeadlineRound(plan, np.array(crowd), np.ones(len(crowd), np.bool_))
        else:
            self._remember(requests, groups, own, helped)
        if self._allowance:
            self._allowance.spend(grid.payload(chosen.plan))
        return chosen

    def _in_reach(self, due: int) -> tuple[Array, Array]:
        """The rising requests that a round may help, and their files."""
        count = min(len(self._file_of), due + MOST_HELPED)
        return np.fromiter(self._file_of, np.int64, count), np.fromiter(self._file_of.values(), np.int64, count)

    def _wants(self, requests: list[int]) -> tuple[CacheIds, Array]:
        return self._caches_of(np.array(requests)), np.array([self._file_of[request] for request in requests])

    def _is_allowed(self, coded: DeadlineRound, due: int) -> bool:
        if self._allowance is None:
            return True
        grid, newest = self._placement.grid, next(reversed(self._file_of))
        for file, request in {file: request for request, file in islice(self._file_of.items(), due)}.items():
            packets = self._placement.dense_packets(*self._wants(list(self._by_file[file])))
            uncoded = min(int(grid.sizes[file]), packets * int(grid.widths[file]))
            self._allowance.fall_due(request, file, newest, uncoded)
        completed = set(coded.helped[coded.complete].tolist())
        return self._allowance.allows(grid.payload(coded.plan), self._by_file, completed)

    def _holdings(self, requests: Array, demands: Array) -> tuple[Groups, Array]:
        """The requests' groups, and the pieces that each request has of each group's file."""
        groups = Groups(demands)
        self._last = self._carried_over(requests, groups.files)
        return groups, self._last.pieces.copy()

    def _remember(self, requests: Array, groups: Groups, own: Array, helped: Array) -> None:
        """`own` is what each request has of its own file after the round."""
        assert self._last is not None
        self._last.pieces[np.arange(len(requests)), groups.of] = own

    def _carried_over(self, requests: Array, files: Array) -> _Holdings:
        """What the last round knew is carried over, and only new requests and new files are drawn from the seeds."""
        last, caches = self._last, self._caches_of(requests)
        if last is None:
            return _Holdings(requests, files, self._placement.holds(caches, files))
        (rows, new_rows), (columns, new_columns) = _find(requests, last.requests), _find(files, last.files)
        flat = last.pieces.reshape(-1, last.pieces.shape[2])
        pieces = flat.take(rows[:, None] * len(last.files) + columns, axis=0)
        if len(new_columns):
            pieces[:, new_columns] = self._placement.holds(caches, files[new_columns])
        if len(new_rows):
            pieces[new_rows] = self._placement.holds(caches.take(new_rows), files)
        return _Holdings(requests, files, pieces)


def _find(wanted: Array, known: Array) -> tuple[Array, Array]:
    """Where each of the `wanted` is among the rising `known`, and which of them are not there."""
    found = known[:-1].searchsorted(wanted)
    return found, (known[found] != wanted).nonzero()[0]
