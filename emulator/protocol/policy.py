"""When waiting requests are served, and with whom."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import count, groupby
from typing import NamedTuple

import numpy as np

from emulator.coding.rows import Plan
from emulator.protocol.ledger import Entry
from emulator.schemes.base import Caching
from emulator.schemes.decentralized.deadline import Backlog
from emulator.schemes.decentralized.scheme import Decentralized


class Round(NamedTuple):
    plans: list[Plan]
    helped: list[Entry]
    completed: set[int]


class Batch:
    """The first waiting request opens a window of `max_wait`. All who wait at its end are served together."""

    def __init__(self, caching: Caching, max_wait: float) -> None:
        self._caching, self._max_wait = caching, max_wait
        self.waiting: dict[int, Entry] = {}
        self._opened_at = 0.0

    @property
    def deadline(self) -> float | None:
        return self._opened_at + self._max_wait if self.waiting else None

    def add(self, entry: Entry) -> None:
        if not self.waiting:
            self._opened_at = entry.received_at
        self.waiting[entry.serial] = entry

    def remove(self, serial: int) -> None:
        self.waiting.pop(serial, None)

    def serve(self, now: float, everyone: bool) -> Iterator[Round]:
        """The rounds that are due. With `everyone`, no request waits any longer."""
        if self.deadline is None or not (everyone or now >= self.deadline):
            return
        # Sorted, so that the order in which a real network delivered the requests changes nothing.
        entries = sorted(self.waiting.values(), key=lambda entry: (entry.ticket, entry.number))
        self.waiting.clear()
        splits = [[entries]] if self._caching.slots is None else _splits(entries)
        options = [[self._round(together) for together in split] for split in splits]
        yield from options[0] if len(options) == 1 else min(options, key=self._payload)

    def _round(self, entries: list[Entry]) -> Round:
        pairs = np.array(list(dict.fromkeys((entry.ticket, entry.file) for entry in entries)))
        plans = self._caching.deliver(pairs[:, 0].copy(), pairs[:, 1].copy())
        return Round(plans, entries, {entry.serial for entry in entries})

    def _payload(self, rounds: list[Round]) -> int:
        return sum(grid.payload(each.plans[i]) for each in rounds for i, grid in enumerate(self._caching.grids))


def _splits(entries: list[Entry]) -> list[list[list[Entry]]]:
    """A centralized round gives each slot one file, so a slot that wants several needs several rounds.

    Taking each slot's files in turn needs the fewest rounds. Keeping each file to one round sends none twice.
    """
    turns: dict[int, dict[int, int]] = {}
    slots: dict[int, set[int]] = {}
    for entry in entries:
        files = turns.setdefault(entry.ticket, {})
        files.setdefault(entry.file, len(files))
        slots.setdefault(entry.file, set()).add(entry.ticket)
    if all(len(files) == 1 for files in turns.values()):
        return [[entries]]
    taken: defaultdict[int, set[int]] = defaultdict(set)
    round_of = {}
    for file in sorted(slots, key=lambda file: -len(slots[file])):
        round_of[file] = next(number for number in count() if taken[number].isdisjoint(slots[file]))
        taken[round_of[file]] |= slots[file]
    keys: list[Callable[[Entry], int]] = [lambda e: turns[e.ticket][e.file], lambda e: round_of[e.file]]
    return [[list(together) for _, together in groupby(sorted(entries, key=key), key)] for key in keys]


class Deadline(Batch):
    """Each request waits its own `max_wait`, and meanwhile takes what it can from the others' packets."""

    def __init__(self, caching: Caching, max_wait: float) -> None:
        super().__init__(caching, max_wait)
        assert isinstance(caching, Decentralized)
        self._backlog = Backlog(caching.placement)

    @property
    def deadline(self) -> float | None:
        return next((entry.received_at + self._max_wait for entry in self.waiting.values()), None)

    def add(self, entry: Entry) -> None:
        super().add(entry)
        self._backlog.add(entry.serial, entry.ticket, entry.file)

    def remove(self, serial: int) -> None:
        if self.waiting.pop(serial, None):
            self._backlog.remove(serial)

    def serve(self, now: float, everyone: bool) -> Iterator[Round]:
        due = []
        for entry in self.waiting.values():
            if not everyone and now < entry.received_at + self._max_wait:
                break
            due.append(entry.serial)
        if due:
            plan, helped, completed = self._backlog.serve(due)
            entries = [self.waiting[serial] for serial in helped]
            for serial in completed:
                self.remove(serial)
            yield Round([plan], entries, set(completed))
