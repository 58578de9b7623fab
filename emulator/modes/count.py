"""`mode = "count"`: the real placement, policy and planning, with no file bytes. Nothing is decoded.

Without loss, nothing that the users hear changes what the server sends. So the server's side is played first, and the
link and the users are worked out from its rounds.
"""

import asyncio
from math import inf
from typing import NamedTuple

import numpy as np

from emulator.cache_id import CacheIds
from emulator.coding.jit import kernel
from emulator.coding.rows import Array
from emulator.inputs.catalogue import generated
from emulator.instants import end_of_instant
from emulator.modes.parties import hold_rule
from emulator.network.control import INTERRUPTED, Progress, Stop
from emulator.network.meter import BURST, Bursts, Meter
from emulator.plan.arrivals import Arrivals, arrivals_of
from emulator.plan.counting import Counting, caches_of, requests_of
from emulator.plan.designs.base import SchemeDesign
from emulator.plan.setup import Link, Setup
from emulator.plan.workload import Workload, script_of
from emulator.protocol import messages
from emulator.protocol.dispatch import Dispatcher
from emulator.protocol.ledger import Ledger
from emulator.protocol.request_table import RequestTable, Status
from emulator.results.summary import Records


class _Served(NamedTuple):
    """The server's side. `round_of` has the round that completes each request, as far as the time `reached`."""

    ledger: Ledger
    rounds: Array
    round_of: Array
    placement: int
    reached: float


async def count(setup: Setup, workload: Workload, progress: Progress, stop: Stop) -> Records:
    tiny = setup.design.on_tiny_files()
    checked = await _on_real_bytes(setup, tiny, workload, progress) if tiny else None
    arrivals = arrivals_of(workload.times, workload.users, workload.leaves, setup.link.delay)
    served = await _serve(setup, workload, arrivals, progress, stop)
    ledger, table, meter = served.ledger, served.ledger.requests, _metered(served, setup.link)
    ledger.round_times.frombytes(served.rounds["at"].tobytes())
    _conclude(table, arrivals, served, _arrival_times(served.rounds, meter, setup.link))
    if checked:
        failed = np.flatnonzero(checked.status == Status.FAILED)
        for column in ("status", "reason", "missing_layer", "missing_piece"):
            getattr(table, column)[failed] = getattr(checked, column)[failed]
    made = slice(int(arrivals.asked_at.searchsorted(served.reached, "right")))
    ledger.requests = table.take(made)
    return Records(ledger, meter, ledger.requests, partial=stop.asked, rows=arrivals.rows[made])


async def _serve(setup: Setup, workload: Workload, arrivals: Arrivals, progress: Progress, stop: Stop) -> _Served:
    scheme, rule = setup.design.build(), hold_rule(setup, 0.0)
    table = requests_of(arrivals, workload.users, workload.files, caches_of(scheme, workload.caches, setup.seed))
    counting = Counting(scheme, rule, setup.catalogue.names, setup.has_compact_heads, table, arrivals.events)
    # The first request of each cache, which is filled just before it.
    firsts = np.sort(np.unique(workload.caches[workload.users[arrivals.rows]], return_index=True)[1])
    stop.under_way, dispatcher, cache_bytes = True, counting.dispatcher, []

    async def play(until: float) -> None:
        for _ in counting.play(until):
            progress("counting", int(arrivals.asked_at.searchsorted(dispatcher.policy.now)), len(table))
            await asyncio.sleep(0)  # for the caller's other tasks, and for a cancellation
            if stop.asked:
                return

    for first in firsts.tolist() if scheme.follows else ():
        await play(arrivals.asked_at.item(first))
        if stop.asked:
            break
        cache_bytes.append(dispatcher.cache_bytes(table.caches(slice(first, first + 1))[0]))
    if not stop.asked:
        await play(inf)
    reached, table.received_at = dispatcher.policy.now if stop.asked else inf, dispatcher.policy.received_at()
    if scheme.follows:
        dispatcher.finish()
    else:
        cache_bytes = _fill(dispatcher, table.caches(firsts[arrivals.asked_at[firsts] <= reached]), progress)
    dispatcher.ledger.largest_cache = max(cache_bytes, default=0)
    return _Served(dispatcher.ledger, counting.rounds(), counting.round_of, sum(cache_bytes), reached)


def _fill(dispatcher: Dispatcher, caches: CacheIds, progress: Progress) -> list[int]:
    """The bytes in each of these caches, which never change."""
    if known := dispatcher.scheme.sizes(caches):
        dispatcher.ledger.placement_once = known[1]
        return list(known[0].tolist())
    sizes: list[int] = []
    for cache in caches:
        progress("filling caches", len(sizes), len(caches))
        sizes.append(dispatcher.cache_bytes(cache))
    dispatcher.finish()
    return sizes


def _metered(served: _Served, link: Link) -> Meter:
    rounds, bursts = served.rounds, np.zeros(len(served.rounds), BURST)
    bursts["size"] = rounds["payload"] + rounds["header"]
    _queue(rounds["at"].copy(), bursts, float(link.bandwidth))
    header = int(rounds["header"].sum()) + len(messages.End(len(rounds)).frame())
    return Meter(int(rounds["payload"].sum()), header, placement=served.placement, bursts=Bursts(bursts))


@kernel
def _queue(served_at: Array, bursts: Array, bandwidth: float) -> None:
    """As the simulated channel does it: the link sends one round after another."""
    free_at = 0.0
    for number, burst in enumerate(bursts):
        burst["start"] = max(served_at[number], free_at)
        burst["end"] = free_at = burst["start"] + 8 * burst["size"] / bandwidth


def _arrival_times(rounds: Array, meter: Meter, link: Link) -> Array:
    """A request that its cache covers gets its digest directly, though its file may still be on the way there."""
    sent_at = meter.bursts.records["end"]
    updated_at = np.append(0.0, sent_at[rounds["has_update"]])
    return np.where(rounds["from_cache"], np.maximum(rounds["at"], updated_at[rounds["needs"]]), sent_at) + link.delay


def _conclude(table: RequestTable, arrivals: Arrivals, served: _Served, arrival_times: Array) -> None:
    """Within an instant a user leaves before it hears. What is still open at the time `reached` has failed."""
    _, rounds, round_of, _, reached = served

    def by_request(by_round: Array, if_unserved: object) -> Array:
        return np.append(by_round, np.array([if_unserved]))[round_of]  # NONE is the last

    table.requested_at, table.finished_at = arrivals.asked_at, by_request(arrival_times, inf)
    table.served_at, table.from_cache = by_request(rounds["at"], np.nan), by_request(rounds["from_cache"], False)
    table.status[:] = Status.COUNTED
    if arrivals.left_at is not None:
        left = arrivals.left_at <= end_of_instant(table.finished_at)
        table.status[left], table.finished_at[left] = Status.LEFT, arrivals.left_at[left]
    if reached < inf:
        table.close(table.finished_at > reached, Status.FAILED, reached, INTERRUPTED)


async def _on_real_bytes(setup: Setup, tiny: SchemeDesign, workload: Workload, progress: Progress) -> RequestTable:
    """The same requests, in the same order, decoded from tiny files. What fails there fails in the count."""
    from emulator.modes.simulated import simulate

    def checking(stage: str, done: int, total: int) -> None:
        progress(f"checking the scheme on tiny files: {stage}", done, total)

    small = setup._replace(catalogue=generated(tiny.inputs.sizes.tolist()), design=tiny)
    asked = (await simulate(small, script_of(workload), None, None, False, checking, Stop())).asked
    assert asked is not None
    return asked.trimmed()
