"""Delivery by deadline: complete the requests whose wait is up, and help the waiting ones on the way."""

from collections import OrderedDict
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from emulator.coding.rows import Array, Plan, Rows
from emulator.schemes.base import MOST_HELPED
from emulator.schemes.decentralized.allowance import Allowance
from emulator.schemes.decentralized.greedy import greedy
from emulator.schemes.decentralized.placement import Placement
from emulator.schemes.groups import Groups


class DeadlineRound(NamedTuple):
    plan: Plan
    helped: list[int]
    completed: list[int]


class Backlog:
    """What each waiting request holds: its cache, and the pieces that it has been sent so far."""

    def __init__(self, placement: Placement, within_plain: bool) -> None:
        """With `within_plain`, it never sends more in all than these caches would without coding."""
        self._allowance = Allowance() if within_plain else None
        self._placement = placement
        self._library = np.arange(len(placement.grid.sizes))
        self._waiting: OrderedDict[int, tuple[int, int]] = OrderedDict()
        self._by_file: dict[int, dict[int, None]] = {}
        # A request gets a row of `_holds` when a round first looks at it. Rows are used again.
        self._holds = np.empty((0, len(self._library), placement.words), np.uint64)
        self._rows: dict[int, int] = {}
        self._free_rows: list[int] = []

    def add(self, request: int, ticket: int, file: int) -> None:
        self._waiting[request] = ticket, file
        self._by_file.setdefault(file, {})[request] = None

    def remove(self, request: int) -> None:
        del self._by_file[self._waiting.pop(request)[1]][request]
        if request in self._rows:
            self._free_rows.append(self._rows.pop(request))

    def serve(self, due: int) -> DeadlineRound:
        """Complete the oldest `due` requests."""
        grid, requests = self._placement.grid, list(islice(self._waiting, due + MOST_HELPED))
        demands = np.array([self._waiting[request][1] for request in requests])
        groups, users, rows = Groups(demands), np.arange(len(requests)), self._rows_of(requests)
        holds = _gather(self._holds, rows, groups.files)
        before = grid.filled[demands] - np.bitwise_count(holds[users, groups.of]).sum(axis=1, dtype=np.int64)
        packets = greedy(groups, holds, grid.filled, grid.pieces, users < due)
        own = holds[users, groups.of]
        after = grid.filled[demands] - np.bitwise_count(own).sum(axis=1, dtype=np.int64)
        # For a crowd on one file, dense combinations complete everyone and may do more per packet.
        due_files = set(demands[:due].tolist())
        crowd = sorted(request for file in due_files for request in self._by_file[file])
        wants = np.array([self._waiting[request] for request in crowd]).T
        dense, lacks = self._placement.dense_packets(*wants), dict(zip(requests, before.tolist(), strict=True))
        crowd_gain = sum(lacks.get(request, dense // len(due_files)) for request in crowd)
        helped = list(compress(requests, ((after < before) | (after == 0)).tolist()))
        step = DeadlineRound(Plan(packets, method="greedy"), helped, list(compress(requests, (after == 0).tolist())))
        allowed = self._is_allowed(step, requests[:due])
        if not allowed or crowd_gain * len(packets) > int((before - after).sum()) * dense:
            step = DeadlineRound(Plan(Rows.none(), self._placement.mixes(*wants), "random"), crowd, crowd)
        else:
            self._holds[rows, demands] = own
        if self._allowance:
            self._allowance.spend(grid.payload(step.plan))
        return step

    def _is_allowed(self, step: DeadlineRound, due: list[int]) -> bool:
        if self._allowance is None:
            return True
        grid, newest = self._placement.grid, next(reversed(self._waiting))
        for file, request in {self._waiting[request][1]: request for request in due}.items():
            crowd = np.array([self._waiting[other] for other in self._by_file[file]]).T
            plain = min(int(grid.sizes[file]), self._placement.dense_packets(*crowd) * int(grid.widths[file]))
            self._allowance.fall_due(request, file, newest, plain)
        return self._allowance.allows(grid.payload(step.plan), self._by_file, set(step.completed))

    def _rows_of(self, requests: list[int]) -> Array:
        new = [request for request in requests if request not in self._rows]
        if (short := len(new) - len(self._free_rows)) > 0:
            count = len(self._holds)
            self._holds = np.pad(self._holds, ((0, max(short, count // 4)), (0, 0), (0, 0)))
            self._free_rows += range(count, len(self._holds))
        for request in new:
            row = self._rows[request] = self._free_rows.pop()
            self._holds[row] = self._placement.holds(np.array(self._waiting[request][:1]), self._library)[0]
        return np.array([self._rows[request] for request in requests])


def _gather(holds: Array, rows: Array, files: Array) -> Array:
    """`holds[rows][:, files]`, without the copy in between."""
    gathered: Array = holds.reshape(-1, holds.shape[2]).take(rows[:, None] * holds.shape[1] + files, axis=0)
    return gathered
