"""Each request waits its own `max_wait`, and meanwhile takes what it can from the others' packets.

With a wait of 1 s and requests at 0 and 0.4 s, a round at 1 s completes the first. Wherever it can, a packet of that
round also carries a piece for the second, so the round at 1.4 s has only the rest to send. This is the delay-sensitive
delivery of Niesen and Maddah-Ali.
"""

from emulator.kernels.jit import int64, kernel
from emulator.kernels.ordered import sorted_unique
from emulator.request_table import RequestTable
from emulator.scheduling.backlog import Backlog, Due, backlog_for, serve_due
from emulator.scheduling.policy import HoldRule, Policy
from emulator.scheduling.queue import (
    CODABLE,
    RequestQueue,
    all_of,
    chain_of,
    files_of,
    first_of,
    next_instant,
    oldest_at,
    overdue,
    take_events,
)
from emulator.scheduling.round_buffer import (
    DONE,
    PAUSED,
    Written,
    answer_hits,
    blank_buffer,
    is_full,
    no_versions,
    written,
)
from emulator.scheduling.shares import Shares, holdings_for, shares_in
from emulator.schemes.base import MOST_HELPED
from emulator.schemes.decentralized.holdings import dense_for
from emulator.schemes.decentralized.scheme import Decentralized


class Deadline(Policy):
    def __init__(self, scheme: Decentralized, requests: RequestTable, rule: HoldRule) -> None:
        super().__init__(scheme, requests, rule)
        self._shares, self._backlog = shares_in(scheme.placement), backlog_for(scheme.grids[0], rule.shared)

    def _advance(self) -> Written:
        return _advance(self._waiting, self._shares, self._backlog, self._layers)


@kernel
def _advance(waiting: RequestQueue, shares: Shares, backlog: Backlog, layers: int) -> Written:
    buffer = blank_buffer()
    while not is_full(buffer):
        take_events(waiting)
        answer_hits(buffer, waiting, layers)
        count = overdue(waiting)
        if count:
            reach = first_of(waiting, CODABLE, count + MOST_HELPED)
            files = sorted_unique(files_of(waiting, reach[:count]))
            crowds = [all_of(waiting, chain_of(file)) for file in files]
            dense = [dense_for(holdings_for(waiting, shares, crowd), int64(0)) for crowd in crowds]
            due = Due(count, reach, holdings_for(waiting, shares, reach), files, dense)
            serve_due(buffer, waiting, backlog, due, no_versions())
        if not next_instant(waiting, oldest_at(waiting)):
            return written(buffer, DONE)
    return written(buffer, PAUSED)
