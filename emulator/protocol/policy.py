"""When waiting requests are served, and with whom."""

from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Iterator
from math import ulp
from typing import NamedTuple

import numpy as np

from emulator.coding.rows import Plan, Rows
from emulator.protocol.ledger import Entry
from emulator.protocol.turns import Split, splits
from emulator.schemes.base import BuiltScheme
from emulator.schemes.decentralized.deadline import Backlog
from emulator.schemes.decentralized.scheme import Decentralized

# Shared caches are also planned as one round, unless that takes more than this many pieces of wanted files.
_MOST_TOGETHER = 1 << 19


class Round(NamedTuple):
    plans: list[Plan]
    helped: list[Entry]
    completed: set[int]
    from_cache: bool = False


class Policy(ABC):
    """`shared` says that caches serve several users each."""

    def __init__(self, scheme: BuiltScheme, max_wait: float, shared: bool = False) -> None:
        self._scheme, self._max_wait, self._shared = scheme, max_wait, shared
        self.waiting: OrderedDict[int, Entry] = OrderedDict()
        self._hits: dict[int, Entry] = {}

    @property
    @abstractmethod
    def deadline(self) -> float | None: ...

    @abstractmethod
    def _due(self, now: float, everyone: bool) -> Iterator[Round]: ...

    def add(self, entry: Entry) -> None:
        if self._scheme.covers(entry.ticket, entry.file):
            self._hits[entry.serial] = entry
        else:
            self._hold(entry)

    def remove(self, serial: int) -> None:
        self._hits.pop(serial, None)
        if serial in self.waiting:
            self._release(serial)

    def serve(self, now: float, everyone: bool) -> Iterator[Round]:
        """The rounds that are due. With `everyone`, no request waits any longer."""
        if self._hits:
            hits, self._hits = self._hits, {}
            nothing = [Plan(Rows.none(), method="plain") for _ in self._scheme.grids]
            yield Round(nothing, list(hits.values()), set(hits), from_cache=True)
        if (deadline := self.deadline) is not None and (everyone or now >= deadline):
            yield from self._due(now, everyone)

    def _hold(self, entry: Entry) -> None:
        self.waiting[entry.serial] = entry

    def _release(self, serial: int) -> None:
        del self.waiting[serial]

    def _round(self, entries: list[Entry]) -> Round:
        pairs = np.array(list(dict.fromkeys((entry.ticket, entry.file) for entry in entries)))
        plans = self._scheme.deliver(pairs[:, 0].copy(), pairs[:, 1].copy())
        return Round(plans, entries, {entry.serial for entry in entries})


class Batch(Policy):
    """The first waiting request opens a window of `max_wait`. All who wait at its end are served together."""

    _opened_at = 0.0

    @property
    def deadline(self) -> float | None:
        return self._opened_at + self._max_wait if self.waiting else None

    def _hold(self, entry: Entry) -> None:
        if not self.waiting:
            self._opened_at = entry.received_at
        super()._hold(entry)

    def _due(self, now: float, everyone: bool) -> Iterator[Round]:
        # Sorted, so that the order in which a real network delivered the requests changes nothing.
        entries = sorted(
            self.waiting.values(), key=lambda entry: (entry.ticket, entry.seed * self._shared, entry.number)
        )
        self.waiting.clear()
        options = [[self._round(together) for together in split] for split in self._splits(entries)]
        yield from options[0] if len(options) == 1 else min(options, key=self._payload)

    def _splits(self, entries: list[Entry]) -> list[Split]:
        if self._scheme.one_file_each:
            return splits(entries, self._shared)
        if not (self._shared and self._scheme.codes):
            return [[entries]]
        apart = splits(entries, shared=True)
        wanted = len({(entry.ticket, entry.file) for entry in entries}) * self._scheme.grids[0].pieces
        return [[entries], *apart] if len(apart[0]) > 1 and wanted <= _MOST_TOGETHER else apart

    def _payload(self, rounds: list[Round]) -> int:
        return sum(grid.payload(each.plans[i]) for each in rounds for i, grid in enumerate(self._scheme.grids))


class Deadline(Policy):
    """Each request waits its own `max_wait`, and meanwhile takes what it can from the others' packets."""

    def __init__(self, scheme: BuiltScheme, max_wait: float, shared: bool = False) -> None:
        super().__init__(scheme, max_wait, shared)
        assert isinstance(scheme, Decentralized)
        self._backlog = Backlog(scheme.placement, within_plain=shared)

    @property
    def deadline(self) -> float | None:
        for oldest in self.waiting.values():
            return oldest.received_at + self._max_wait
        return None

    def _hold(self, entry: Entry) -> None:
        super()._hold(entry)
        self._backlog.add(entry.serial, entry.ticket, entry.file)

    def _release(self, serial: int) -> None:
        super()._release(serial)
        self._backlog.remove(serial)

    def _due(self, now: float, everyone: bool) -> Iterator[Round]:
        due = 0
        for entry in self.waiting.values():
            if not everyone and now < entry.received_at + self._max_wait:
                break
            due += 1
        plan, helped, completed = self._backlog.serve(due)
        entries = [self.waiting[serial] for serial in helped]
        for serial in completed:
            self._release(serial)
        yield Round([plan], entries, set(completed))


def window_end(opened_at: float, max_wait: float) -> float:
    """A hair late, so that rounding never shuts out a request that comes exactly `max_wait` after the first."""
    return opened_at + max_wait + 2 * ulp(opened_at + max_wait)


class Windows(Policy):
    """Deadlines without coding: a miss opens a window for its file, and all misses within it share one sending."""

    def __init__(self, scheme: BuiltScheme, max_wait: float, shared: bool = False) -> None:
        super().__init__(scheme, max_wait, shared)
        self._by_file: dict[int, dict[int, Entry]] = {}

    @property
    def deadline(self) -> float | None:
        for oldest in self.waiting.values():
            return window_end(oldest.received_at, self._max_wait)
        return None

    def _hold(self, entry: Entry) -> None:
        super()._hold(entry)
        self._by_file.setdefault(entry.file, {})[entry.serial] = entry

    def _release(self, serial: int) -> None:
        del self._by_file[self.waiting.pop(serial).file][serial]

    def _due(self, now: float, everyone: bool) -> Iterator[Round]:
        sending: dict[int, list[Entry]] = {}
        while (end := self.deadline) is not None and (everyone or now >= end):
            file = next(iter(self.waiting.values())).file
            if file in sending:  # a server that was held up has two windows of one file to close
                yield self._round(sending.pop(file))
            sending[file] = [entry for entry in self._by_file[file].values() if entry.received_at <= end]
            for entry in sending[file]:
                self._release(entry.serial)
        yield self._round([entry for entries in sending.values() for entry in entries])


def policy_for(scheme: BuiltScheme, max_wait: float, by_deadline: bool, shared: bool) -> Policy:
    return ((Deadline if scheme.codes else Windows) if by_deadline else Batch)(scheme, max_wait, shared)
