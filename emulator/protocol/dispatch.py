"""From requests to drafted rounds. The server fills the drafts with bytes; a count only measures them."""

from collections.abc import Iterator, Sequence
from typing import Self

from emulator.cache_id import CacheId, CacheIds
from emulator.coding.rows import Array, Plan
from emulator.protocol.bulk import Draft, Drafter, Label
from emulator.protocol.following import FollowingBatch, FollowingDeadline
from emulator.protocol.ledger import Asked, Closed, Ledger, Served
from emulator.protocol.placed import Placed
from emulator.protocol.policy import Batch, Deadline, HoldRule, Policy, Round, Windows
from emulator.protocol.request_table import RequestTable, Status
from emulator.schemes.base import BuiltScheme
from emulator.schemes.online.scheme import Online

_DIGEST, _FINGERPRINT = bytes(32), bytes(8)


class Dispatcher:
    def __init__(self, scheme: BuiltScheme, rule: HoldRule, labels: Sequence[Label], fingerprint: bytes) -> None:
        self.scheme, self.ledger, self._labels = scheme, Ledger(), labels
        self.policy = _policy_for(scheme, self.ledger.requests, rule)
        self.drafter, self.placed = Drafter(scheme.grids, fingerprint), Placed(scheme.grids)

    @classmethod
    def counting(cls, scheme: BuiltScheme, rule: HoldRule, names: Sequence[str]) -> Self:
        """With no files: digests are zeros, which take the same room."""
        return cls(scheme, rule, [Label(name, _DIGEST) for name in names], _FINGERPRINT)

    def accept(self, asked: Asked) -> int:
        """Returns its serial."""
        serial = len(self.ledger.requests)
        self.ledger.record(asked)
        self.policy.add(serial, asked.cache, asked.file)
        return serial

    def close(self, serial: int, status: Status, now: float, reason: str | None = None) -> None:
        self.ledger.record(Closed(now, serial, status, reason))
        self.policy.remove(serial)

    def due(self, now: float, everyone: bool = False) -> Iterator[tuple[int, Round, Draft]]:
        """Each round with its number. It goes into the ledger once the caller has dealt with it."""
        for each in self.policy.serve(now, everyone):
            yield self.ledger.rounds, each, self.draft(self.ledger.rounds, each)
            packets, methods = [plan.packets for plan in each.plans], [plan.method for plan in each.plans]
            completed = sorted(each.helped[each.complete].tolist())
            self.ledger.record(Served(now, completed, packets, methods, each.from_cache))

    def draft(self, number: int, served: Round) -> Draft:
        requests = self.ledger.requests
        files = requests.file[served.helped]
        listings = (served.helped, requests.caches(served.helped).wire_ids, files, served.complete)
        labels = {file: self._labels[file] for file in files[served.complete].tolist()}
        return self.drafter.delivery(number, listings, labels, served.plans, served.versioning)

    def cache_draft(self, cache: CacheId) -> Draft:
        start = self.scheme.start(cache) if isinstance(self.scheme, Online) else None
        return self.drafter.cache(cache.wire_id, self._contents(cache), start)

    def finish(self) -> None:
        """Complete the ledger with what is no event."""
        self.ledger.placement_once = self.placed.total()
        if isinstance(self.scheme, Online):
            self.ledger.course = self.scheme.course()

    def _contents(self, cache: CacheId) -> list[Plan]:
        """Of a cache that is being filled."""
        layers = self.scheme.contents(cache)
        self.placed.add(cache, layers)
        return [Plan(rows) for rows in layers]

    def cache_bytes(self, cache: CacheId) -> int:
        return sum(grid.payload(plan) for grid, plan in zip(self.scheme.grids, self._contents(cache), strict=True))


def _policy_for(scheme: BuiltScheme, requests: RequestTable, rule: HoldRule) -> Policy:
    if isinstance(scheme, Online):
        return (FollowingDeadline if rule.by_deadline else FollowingBatch)(scheme, requests, rule)
    if not rule.by_deadline:
        return Batch(scheme, requests, rule)
    return Deadline(scheme, requests, rule) if scheme.codes else Windows(scheme, requests, rule)


def count_batch(scheme: BuiltScheme, caches: CacheIds, demands: Array, shared: bool) -> tuple[int, int]:
    """The payload and header bytes that these requests take when they are served together."""
    labels = [Label("", _DIGEST)] * len(scheme.grids[0].sizes)
    dispatcher = Dispatcher(scheme, HoldRule(0.0, shared=shared), labels, _FINGERPRINT)
    for user, (cache, file) in enumerate(zip(caches, demands.tolist(), strict=True)):
        dispatcher.accept(Asked(0.0, user, user, cache, 0, file))
    drafts = [draft for _, _, draft in dispatcher.due(0.0)]
    return sum(draft.payload for draft in drafts), sum(draft.header for draft in drafts)
