"""From requests to drafted rounds. The server fills the drafts with bytes; a count only measures them."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from emulator.coding.rows import Array, Plan
from emulator.protocol.bulk import Draft, Drafter, Label
from emulator.protocol.ledger import Asked, Closed, Entry, Ledger, Served
from emulator.protocol.policy import Batch, Policy, Round
from emulator.schemes.base import BuiltScheme

_DIGEST, _FINGERPRINT = bytes(32), bytes(8)


class Dispatcher:
    def __init__(
        self, scheme: BuiltScheme, policy: Policy, labels: Sequence[Label], fingerprint: bytes, ledger: Ledger
    ) -> None:
        self.scheme, self.policy, self.ledger, self._labels = scheme, policy, ledger, labels
        self.drafter = Drafter(scheme.grids, fingerprint)

    @classmethod
    def counting(cls, scheme: BuiltScheme, policy: Policy, names: Sequence[str]) -> Self:
        """With no files: digests are zeros, which take the same room."""
        return cls(scheme, policy, [Label(name, _DIGEST) for name in names], _FINGERPRINT, Ledger())

    def accept(self, asked: Asked) -> Entry:
        self.ledger.record(asked)
        self.policy.add(entry := self.ledger.entries[-1])
        return entry

    def close(self, entry: Entry, status: str, now: float, reason: str | None = None) -> None:
        self.ledger.record(Closed(now, entry.serial, status, reason))
        self.policy.remove(entry.serial)

    def due(self, now: float, everyone: bool = False) -> Iterator[tuple[int, Round, Draft]]:
        """Each round with its number. It goes into the ledger once the caller has dealt with it."""
        for each in self.policy.serve(now, everyone):
            yield self.ledger.rounds, each, self.draft(self.ledger.rounds, each)
            packets, methods = [plan.packets for plan in each.plans], [plan.method for plan in each.plans]
            self.ledger.record(Served(now, sorted(each.completed), packets, methods, each.from_cache))

    def draft(self, number: int, served: Round) -> Draft:
        listings = [(e.serial, e.ticket, e.file, e.serial in served.completed) for e in served.helped]
        labels = {file: self._labels[file] for _, _, file, complete in listings if complete}
        return self.drafter.delivery(number, listings, labels, served.plans)

    def cache_bytes(self, ticket: int) -> int:
        layers = zip(self.scheme.grids, self.scheme.place(ticket), strict=True)
        return sum(grid.payload(Plan(rows)) for grid, rows in layers)


def count_batch(scheme: BuiltScheme, tickets: Array, demands: Array, shared: bool) -> tuple[int, int]:
    """The payload and header bytes that these requests take when they are served together."""
    labels = [Label("", _DIGEST)] * len(scheme.grids[0].sizes)
    dispatcher = Dispatcher(scheme, Batch(scheme, 0.0, shared), labels, _FINGERPRINT, Ledger())
    for user, (ticket, file) in enumerate(np.stack([tickets, demands], axis=1).tolist()):
        dispatcher.accept(Asked(0.0, user, user, ticket, 0, file))
    drafts = [draft for _, _, draft in dispatcher.due(0.0)]
    return sum(draft.payload for draft in drafts), sum(draft.header for draft in drafts)
