"""When waiting requests are served, and with whom."""

from collections.abc import Iterator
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
        for together in self._split(entries):
            pairs = np.array(list(dict.fromkeys((entry.ticket, entry.file) for entry in together)))
            plans = self._caching.deliver(pairs[:, 0].copy(), pairs[:, 1].copy())
            yield Round(plans, together, {entry.serial for entry in together})

    def _split(self, entries: list[Entry]) -> list[list[Entry]]:
        """A centralized round gives each slot one file, so a slot's further files go in further rounds."""
        if self._caching.slots is None:
            return [entries]
        turns: dict[int, dict[int, int]] = {}
        rounds: dict[int, list[Entry]] = {}
        for entry in entries:
            files = turns.setdefault(entry.ticket, {})
            rounds.setdefault(files.setdefault(entry.file, len(files)), []).append(entry)
        return list(rounds.values())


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
