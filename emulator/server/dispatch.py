"""From requests to drafted rounds. The server fills the drafts with bytes; a count only measures them."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from emulator.cache_id import CacheId, CacheIds
from emulator.coding.rows import Plan
from emulator.kernels.arrays import Array
from emulator.request_table import RequestTable, Status
from emulator.scheduling.policy import HoldRule
from emulator.scheduling.registry import policy_for
from emulator.scheduling.rounds import Onward, Round
from emulator.scheduling.routing import Router
from emulator.schemes.base import BuiltScheme
from emulator.server.ledger import Asked, Closed, Ledger, Served
from emulator.server.placement_tally import PlacementTally
from emulator.wire.bulk import Label
from emulator.wire.drafts import Draft, Drafter
from emulator.wire.messages import SendOrder
from emulator.wire.packing import pack_integers

# A count has no files to hash, and zeros take the same room.
NO_DIGEST, NO_FINGERPRINT = bytes(32), bytes(8)


class Dispatcher:
    def __init__(
        self,
        scheme: BuiltScheme,
        rule: HoldRule,
        labels: Sequence[Label],
        drafter: Drafter,
        requests: RequestTable,
        router: Router | None = None,
    ) -> None:
        self.scheme, self.ledger, self.labels = scheme, Ledger(requests=requests), labels
        self.policy = policy_for(scheme, requests, rule, has_many_rounds=drafter.compact)
        self.drafter, self.placed = drafter, PlacementTally(scheme.grids)
        self.router, self.first_round = router, 0
        # The observer is shown each round as it was planned, and the rounds that it goes out as.
        self.observer: Callable[[Round, list[Round]], None] | None = None

    @property
    def next_round(self) -> int:
        return self.first_round + self.ledger.rounds

    def accept(self, asked: Asked, now: float | None = None) -> int:
        """Record and hold a request, and return its serial. `now` is later than its own time if it was deferred."""
        serial = len(self.ledger.requests)
        self.ledger.record(asked)
        self.policy.add(serial, asked.at if now is None else now, asked.cache, asked.file)
        return serial

    def close(self, serial: int, status: Status, now: float, reason: str | None = None) -> None:
        self.ledger.record(Closed(now, serial, status, reason))
        self.policy.remove(serial)
        if self.router:
            self.router.forget(serial)

    def due(self, now: float, everyone: bool = False) -> Iterator[tuple[int, Round, Draft]]:
        """Yield each due round with its number. It goes into the ledger once the caller has dealt with it."""
        for planned in self.policy.serve(now, everyone):
            for each in self.routed(planned):
                yield self.next_round, each, self.draft(self.next_round, each)
                packets, methods = [plan.packets for plan in each.plans], [plan.method for plan in each.plans]
                self.ledger.record(Served(now, sorted(each.completed), packets, methods, each.from_cache))

    def routed(self, planned: Round) -> list[Round]:
        rounds = self.router.rounds(planned, self.ledger.requests) if self.router else [planned]
        if self.observer:
            self.observer(planned, rounds)
        return rounds

    def listings(self, served: Round) -> tuple[Array, Array, Array, Array]:
        (caches, files), hearers = self.policy.wants(served.helped), served.route.hearers
        return served.helped, caches if hearers is None else hearers, files, served.complete

    def draft(self, number: int, served: Round) -> Draft:
        labels = {file: self.labels[file] for file in map(self.ledger.requests.file.item, served.completed)}
        if served.columns is not None and self.drafter.compact:
            return self.drafter.from_columns(number, served.columns, labels, served.plans)
        parts = self.listings(served), labels, served.plans, served.versioning
        return self.drafter.delivery(number, *parts, served.route.antennas, is_part=self.router is not None)

    def onward_draft(self, onward: Onward) -> Draft:
        return self.draft(onward.number, Round(onward.plans, onward.helped, np.ones(len(onward.helped), np.bool_)))

    def cache_draft(self, cache: CacheId) -> Draft:
        return self.drafter.cache(
            cache.wire_id, self._contents(cache), self.scheme.start(cache), self.scheme.read_by(cache)
        )

    def finish(self) -> None:
        """Add to the ledger the totals that no event carries."""
        self.ledger.placement_once, self.ledger.cache_history = self.placed.total(), self.scheme.cache_history()

    def _contents(self, cache: CacheId) -> list[Plan]:
        """Return what a cache is filled with, and count that towards the cost of placement."""
        layers = self.scheme.contents(cache)
        self.placed.add(cache, layers)
        return [Plan(rows) for rows in layers]

    def cache_bytes(self, cache: CacheId) -> int:
        return sum(grid.payload(plan) for grid, plan in zip(self.scheme.grids, self._contents(cache), strict=True))


def count_batch(scheme: BuiltScheme, caches: CacheIds, demands: Array, shared: bool) -> tuple[int, int]:
    """Count the payload and header bytes that these requests take when they are served together."""
    labels, drafter = [Label("", NO_DIGEST)] * len(scheme.grids[0].sizes), Drafter(scheme.grids, NO_FINGERPRINT)
    dispatcher = Dispatcher(scheme, HoldRule(0.0, shared=shared), labels, drafter, RequestTable())
    for user, (cache, file) in enumerate(zip(caches, demands.tolist(), strict=True)):
        dispatcher.accept(Asked(0.0, user, user, cache, 0, file))
    drafts = [draft for _, _, draft in dispatcher.due(0.0)]
    return sum(draft.payload for draft in drafts), sum(draft.header for draft in drafts)


def order_for(onward: Draft, copied: Sequence[Array | None], number: int, heard: Draft) -> SendOrder:
    """Make a mirror's order. `heard` is the server's round `number`, and `copied` marks its packets to pass on."""
    ranges, start = list[object](), 0
    for kept, bounds in zip(copied, heard.bounds, strict=True):
        if kept is None:
            ranges.append(None)
        else:
            edges = start + bounds[np.flatnonzero(np.diff(kept, prepend=False, append=False))]
            ranges.append([pack_integers(edges[::2]), pack_integers(edges[1::2] - edges[::2])])
        start += bounds.item(-1)
    return SendOrder(onward.head, number, ranges)
