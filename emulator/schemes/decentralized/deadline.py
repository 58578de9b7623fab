"""Delivery by deadline: complete the requests whose wait is up, and help the waiting ones on the way."""

from typing import NamedTuple

import numpy as np

from emulator.coding.rows import Array, Plan, Rows
from emulator.schemes.decentralized.greedy import greedy
from emulator.schemes.decentralized.placement import Placement
from emulator.schemes.groups import Groups

# Beyond this many waiting requests a packet has no room left, and the search only gets slower.
_MOST_HELPED = 128


class Step(NamedTuple):
    plan: Plan
    helped: list[int]
    completed: list[int]


class Backlog:
    """What each waiting request holds: its cache, and the pieces that it has been sent so far."""

    def __init__(self, placement: Placement) -> None:
        self._placement = placement
        self._library = np.arange(len(placement.grid.sizes))
        self._waiting: dict[int, tuple[int, int]] = {}
        self._holds: dict[int, Array] = {}

    def add(self, request: int, ticket: int, file: int) -> None:
        self._waiting[request] = ticket, file

    def remove(self, request: int) -> None:
        del self._waiting[request]
        self._holds.pop(request, None)

    def serve(self, due: list[int]) -> Step:
        grid = self._placement.grid
        due_set, due_files = set(due), {self._waiting[request][1] for request in due}
        others = [request for request in self._waiting if request not in due_set]
        requests = due + others[:_MOST_HELPED]
        groups = Groups(np.array([self._waiting[request][1] for request in requests]))
        holds = np.stack([self._holds_of(request)[groups.files] for request in requests])

        def lacking() -> Array:
            held = np.bitwise_count(holds[np.arange(len(requests)), groups.of]).sum(axis=1, dtype=np.int64)
            pieces: Array = grid.filled[groups.files[groups.of]] - held
            return pieces

        before = lacking()
        rows = greedy(groups, holds, grid.filled, grid.pieces, np.arange(len(requests)) < len(due))
        after = lacking()
        # For a crowd on one file, dense combinations complete everyone and may do more per packet.
        crowd = [request for request, (_, file) in self._waiting.items() if file in due_files]
        mixes = self._placement.mixes(*np.array([self._waiting[request] for request in crowd]).T)
        lacks = dict(zip(requests, before.tolist(), strict=True))
        crowd_gain = sum(lacks.get(request, mixes.packets // len(due_files)) for request in crowd)
        if crowd_gain * len(rows) > int((before - after).sum()) * mixes.packets:
            return Step(Plan(Rows.none(), mixes, "random"), crowd, crowd)
        for i, request in enumerate(requests):
            own = groups.of[i]
            self._holds[request][groups.files[own]] = holds[i, own]
        helped = [request for i, request in enumerate(requests) if after[i] < before[i] or not after[i]]
        completed = [request for i, request in enumerate(requests) if not after[i]]
        return Step(Plan(rows, method="greedy"), helped, completed)

    def _holds_of(self, request: int) -> Array:
        if request not in self._holds:
            ticket = self._waiting[request][0]
            self._holds[request] = self._placement.holds(np.array([ticket]), self._library)[0]
        return self._holds[request]
