"""When waiting requests are served, and with whom. Requests are known by their serials: their rows in the table."""

from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from emulator.cache_id import CacheId
from emulator.coding.rows import Array, Plan, Rows
from emulator.coding.update import Versioning
from emulator.instants import is_in_window
from emulator.protocol.request_table import RequestTable
from emulator.protocol.turns import splits
from emulator.schemes.base import BuiltScheme
from emulator.schemes.decentralized.deadline import Backlog
from emulator.schemes.decentralized.scheme import Decentralized

# Shared caches are also planned as one round, unless that takes more than this many pieces of wanted files.
_MOST_TOGETHER = 1 << 19


class Round(NamedTuple):
    """`helped` are the requests that gain from it. `complete` says, for each, that it needs no later round."""

    plans: list[Plan]
    helped: Array
    complete: Array
    from_cache: bool = False
    versioning: Versioning | None = None


class HoldRule(NamedTuple):
    """How long requests are held, and by which policy. `shared` says that caches serve several users each."""

    max_wait: float
    by_deadline: bool = False
    shared: bool = False


class Policy(ABC):
    """Holds requests until they are due, and then has the scheme plan their rounds.

    It has no clock: its owner calls `serve` after each `add`, and again at `deadline`. A request whose cache holds
    its whole file is not held, and gets a round with no packets at once.
    """

    def __init__(self, scheme: BuiltScheme, requests: RequestTable, rule: HoldRule) -> None:
        self._scheme, self._requests, self._max_wait, self._shared = scheme, requests, rule.max_wait, rule.shared
        # The oldest first, each with the time at which it was received.
        self.waiting: OrderedDict[int, float] = OrderedDict()
        self._hits: dict[int, None] = {}

    @property
    def deadline(self) -> float | None:
        for oldest in self.waiting.values():
            return oldest + self._max_wait
        return None

    @abstractmethod
    def _due(self, now: float, everyone: bool) -> Iterator[Round]: ...

    def add(self, serial: int, cache: CacheId, file: int) -> None:
        if self._scheme.covers(cache, file):
            self._hits[serial] = None
        else:
            self._hold(serial, file)

    def remove(self, serial: int) -> None:
        self._hits.pop(serial, None)
        if serial in self.waiting:
            self._release(serial)

    def serve(self, now: float, everyone: bool) -> Iterator[Round]:
        """The rounds that are due. With `everyone`, no request waits any longer."""
        if self._hits:
            hits, self._hits = np.array(list(self._hits)), {}
            nothing = [Plan(Rows.none(), method="plain") for _ in self._scheme.grids]
            yield Round(nothing, hits, np.ones(len(hits), np.bool_), from_cache=True)
        if (deadline := self.deadline) is not None and (everyone or now >= deadline):
            yield from self._due(now, everyone)

    def _hold(self, serial: int, file: int) -> None:
        self.waiting[serial] = self._requests.received_at.item(serial)

    def _release(self, serial: int) -> None:
        del self.waiting[serial]

    def _overdue(self, now: float, everyone: bool) -> list[int]:
        """The requests whose own wait is up."""
        return list(takewhile(lambda serial: everyone or now >= self.waiting[serial] + self._max_wait, self.waiting))

    def _distinct(self, serials: Array) -> Array:
        """One request for each pair of a cache and a file."""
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


class Batch(Policy):
    """The first waiting request opens a window of `max_wait`, and all who wait at its end are served together.

    With a wait of 1 s, requests at 0, 0.4, 1 and 1.2 s make a batch of three at 1 s, and one of one at 2.2 s. The
    window stays open if its first request leaves. Where a round can give each cache only one file, a batch is split
    into rounds, in whichever of a few ways sends least, and files that no cache holds get a round of their own.
    """

    _opened_at = 0.0

    @property
    def deadline(self) -> float | None:
        return self._opened_at + self._max_wait if self.waiting else None

    def _hold(self, serial: int, file: int) -> None:
        super()._hold(serial, file)
        if len(self.waiting) == 1:
            self._opened_at = self.waiting[serial]

    def _due(self, now: float, everyone: bool) -> Iterator[Round]:
        batch = np.array(list(self.waiting))
        self.waiting.clear()
        return self._rounds(batch)

    def _rounds(self, serials: Array) -> Iterator[Round]:
        batch = self._in_order(serials)
        new = batch[:0]
        if self._scheme.first_new_file is not None:
            is_new = self._requests.file[batch] >= self._scheme.first_new_file
            batch, new = batch[~is_new], batch[is_new]
        if len(batch):
            options = [[self._round(together) for together in split] for split in self._splits(batch)]
            yield from options[0] if len(options) == 1 else min(options, key=self._payload)
        if len(new):
            yield self._round(new)

    def _in_order(self, serials: Array) -> Array:
        """By cache, user and number, so that the order in which a real network delivered them changes nothing."""
        requests = self._requests
        users = [requests.user_seed[serials]] if self._shared else []
        return np.asarray(serials[np.lexsort([requests.number[serials], *users, requests.caches(serials).wire_ids])])

    def _splits(self, batch: Array) -> list[list[Array]]:
        if not (self._scheme.one_file_each or (self._shared and self._scheme.codes)):
            return [[batch]]
        caches, files = self._requests.caches(batch).wire_ids.tolist(), self._requests.file[batch].tolist()
        apart = [[batch[together] for together in split] for split in splits(caches, files, self._shared)]
        if self._scheme.one_file_each or len(apart[0]) == 1:
            return apart
        wanted = len(self._distinct(batch)) * self._scheme.grids[0].pieces
        return [[batch], *apart] if wanted <= _MOST_TOGETHER else apart

    def _payload(self, rounds: list[Round]) -> int:
        return sum(grid.payload(each.plans[i]) for each in rounds for i, grid in enumerate(self._scheme.grids))


class Deadline(Policy):
    """Each request waits its own `max_wait`, and meanwhile takes what it can from the others' packets.

    With a wait of 1 s and requests at 0 and 0.4 s, a round at 1 s completes the first. Wherever it can, a packet of
    that round also carries a piece for the second, so the round at 1.4 s has only the rest to send. This is the
    delay-sensitive delivery of Niesen and Maddah-Ali.
    """

    def __init__(self, scheme: BuiltScheme, requests: RequestTable, rule: HoldRule) -> None:
        super().__init__(scheme, requests, rule)
        self._backlog = self._new_backlog()

    def _new_backlog(self) -> Backlog:
        assert isinstance(self._scheme, Decentralized)
        return Backlog(self._scheme.placement, self._requests.caches, within_uncoded=self._shared)

    def _hold(self, serial: int, file: int) -> None:
        super()._hold(serial, file)
        self._backlog.add(serial, file)

    def _release(self, serial: int) -> None:
        super()._release(serial)
        self._backlog.remove(serial)

    def _due(self, now: float, everyone: bool) -> Iterator[Round]:
        plan, helped, complete = self._backlog.serve(len(self._overdue(now, everyone)))
        for serial in helped[complete].tolist():
            self._release(serial)
        yield Round([plan], helped, complete)


class Windows(Policy):
    """Deadlines without coding: a miss opens a window for its file, and all misses within it share one sending.

    With a wait of 1 s, requests for A at 0, B at 0.4 and A at 1 s get A once at 1 s, and B at 1.4 s. A window whose
    first request leaves runs from its next one.
    """

    def __init__(self, scheme: BuiltScheme, requests: RequestTable, rule: HoldRule) -> None:
        super().__init__(scheme, requests, rule)
        self._by_file: dict[int, dict[int, None]] = {}

    def _hold(self, serial: int, file: int) -> None:
        super()._hold(serial, file)
        self._by_file.setdefault(file, {})[serial] = None

    def _release(self, serial: int) -> None:
        super()._release(serial)
        del self._by_file[self._requests.file.item(serial)][serial]

    def _due(self, now: float, everyone: bool) -> Iterator[Round]:
        # This goes round again only on a server that was held up, and has two windows of one file to close.
        while overdue := self._overdue(now, everyone):
            files = dict.fromkeys(map(self._requests.file.item, overdue))
            served = [serial for file in files for serial in self._first_window(file)]
            for serial in served:
                self._release(serial)
            yield self._round(np.array(served))

    def _first_window(self, file: int) -> list[int]:
        opened_at = self.waiting[next(iter(self._by_file[file]))]
        return [each for each in self._by_file[file] if is_in_window(self.waiting[each], opened_at, self._max_wait)]
