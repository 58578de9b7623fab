"""Each request waits its own `max_wait`, and meanwhile takes what it can from the others' packets.

With a wait of 1 s and requests at 0 and 0.4 s, a round at 1 s completes the first. Wherever it can, a packet of that
round also carries a piece for the second, so the round at 1.4 s has only the rest to send. This is the delay-sensitive
delivery of Niesen and Maddah-Ali.
"""

from emulator.kernels.jit import kernel
from emulator.kernels.ordered import sorted_unique
from emulator.request_table import RequestTable
from emulator.scheduling import output, queue
from emulator.scheduling.backlog import Backlog, Due, backlog_for, serve_due
from emulator.scheduling.output import PAUSED, Written, answer_hits, blank_buffer, is_full, no_versions, written
from emulator.scheduling.policy import HoldRule, Policy
from emulator.scheduling.queue import RequestQueue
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
        queue.take_events(waiting)
        answer_hits(buffer, waiting, layers)
        count = queue.overdue(waiting)
        if count:
            reach = queue.first_of(waiting, queue.CODABLE, count + MOST_HELPED)
            files = sorted_unique(queue.files_of(waiting, reach[:count]))
            crowds = [queue.all_of(waiting, queue.chain_of(file)) for file in files]
            dense = [dense_for(holdings_for(waiting, shares, crowd), 0) for crowd in crowds]
            due = Due(count, reach, holdings_for(waiting, shares, reach), files, dense)
            serve_due(buffer, waiting, backlog, due, no_versions())
        if not queue.next_instant(waiting, queue.oldest_at(waiting)):
            return written(buffer, output.DONE)
    return written(buffer, PAUSED)
