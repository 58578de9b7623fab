"""`mode = "count"`: the real placement, policy and planning, with no file bytes. Nothing is decoded.

Without loss, nothing that the users hear changes what the server sends. So the server's side is played first, and the
link and the users are worked out from its rounds.
"""

import asyncio
from math import inf
from typing import NamedTuple

import numpy as np

from emulator.cache_id import NONE, CacheId, CacheIds
from emulator.control import INTERRUPTED, Progress, Stop
from emulator.inputs.catalogue import generated
from emulator.instants import end_of_instant
from emulator.kernels.arrays import Array
from emulator.links.meter import BURST, Bursts, Meter
from emulator.links.queue import start_and_end, starts_and_ends
from emulator.modes.options import RunOptions
from emulator.plan.arrivals import Arrivals, arrivals_of
from emulator.plan.counting import Counting, caches_of, requests_of
from emulator.plan.designs.base import SchemeDesign
from emulator.plan.server import hold_rule
from emulator.plan.setup import Link, Setup
from emulator.plan.workload import Workload, script_of
from emulator.request_table import RequestTable, Status
from emulator.results.requests import Records
from emulator.server.dispatch import Dispatcher
from emulator.server.ledger import Ledger
from emulator.server.measuring import Routed
from emulator.wire import messages
from emulator.wire.events import SERVER


class _CountedRounds(NamedTuple):
    """This is the server's side of a count. `round_of` has each request's last round, up to the time `reached`."""

    ledger: Ledger
    rounds: Array
    round_of: Array
    placement: int
    reached: float
    routes: list[Routed]


async def count(setup: Setup, workload: Workload, progress: Progress, stop: Stop) -> Records:
    tiny = setup.design.on_tiny_files()
    checked = await _on_real_bytes(setup, tiny, workload, progress) if tiny else None
    arrivals = arrivals_of(workload.times, workload.users, workload.leaves, setup.link.delay)
    served = await _serve(setup, workload, arrivals, progress, stop)
    ledger, table, meter = served.ledger, served.ledger.requests, _metered(served, setup.link)
    ledger.round_times.frombytes(served.rounds["at"].tobytes())
    # The index NONE picks the last item.
    finished_at = np.append(_arrival_times(served.rounds, meter, setup.link), inf)[served.round_of]
    _pass_on(served, meter, setup, finished_at)
    _conclude(table, arrivals, served, finished_at)
    if checked:
        failed = np.flatnonzero(checked.status == Status.FAILED)
        for column in ("status", "reason", "missing_layer", "missing_piece"):
            getattr(table, column)[failed] = getattr(checked, column)[failed]
    made = slice(int(arrivals.asked_at.searchsorted(served.reached, "right")))
    ledger.requests = table.take(made)
    return Records(ledger, meter, ledger.requests, partial=stop.asked, rows=arrivals.rows[made])


async def _serve(
    setup: Setup, workload: Workload, arrivals: Arrivals, progress: Progress, stop: Stop
) -> _CountedRounds:
    scheme, rule = setup.design.build(), hold_rule(setup, 0.0)
    table = requests_of(arrivals, workload.users, workload.files, caches_of(scheme, workload.caches, setup.seed))
    names, router = setup.catalogue.names, setup.topology.router(scheme)
    counting = Counting(scheme, rule, names, setup.has_compact_heads, table, arrivals.events, router)
    # A cache is filled just before its first request.
    firsts = np.sort(np.unique(workload.caches[workload.users[arrivals.rows]], return_index=True)[1])
    stop.under_way, dispatcher, cache_bytes = True, counting.dispatcher, []

    async def advance(until: float) -> None:
        for _ in counting.advance(until):
            progress("counting", int(arrivals.asked_at.searchsorted(dispatcher.policy.now)), len(table))
            await asyncio.sleep(0)  # This gives the caller's other tasks, and a cancellation, their turn.
            if stop.asked:
                return

    for first in firsts.tolist() if scheme.follows else ():
        await advance(arrivals.asked_at.item(first))
        if stop.asked:
            break
        cache_bytes.append(dispatcher.cache_bytes(table.caches(slice(first, first + 1))[0]))
    if not stop.asked:
        await advance(inf)
    reached, table.received_at = dispatcher.policy.now if stop.asked else inf, dispatcher.policy.received_at()
    ledger, nodes = dispatcher.ledger, [dispatcher.cache_bytes(CacheId(place, NONE)) for place in scheme.node_places]
    if scheme.follows:
        dispatcher.finish()
    else:
        cache_bytes = _fill(dispatcher, table.caches(firsts[arrivals.asked_at[firsts] <= reached]), progress)
    if nodes and scheme.reads is None:
        ledger.largest_cache, ledger.largest_mirror = max(cache_bytes, default=0), max(nodes)
    else:
        ledger.largest_cache = max(cache_bytes + nodes, default=0)
    return _CountedRounds(
        ledger, counting.rounds(), counting.round_of, sum(cache_bytes + nodes), reached, counting.routes
    )


def _fill(dispatcher: Dispatcher, caches: CacheIds, progress: Progress) -> list[int]:
    """Return the bytes in each of these caches, which never change."""
    if known := dispatcher.scheme.sizes(caches):
        dispatcher.ledger.placement_once = known[1]
        return list(known[0].tolist())
    sizes: list[int] = []
    for cache in caches:
        progress("filling caches", len(sizes), len(caches))
        sizes.append(dispatcher.cache_bytes(cache))
    dispatcher.finish()
    return sizes


def _metered(served: _CountedRounds, link: Link) -> Meter:
    rounds, bursts = served.rounds, np.zeros(len(served.rounds), BURST)
    bursts["size"] = rounds["payload"] + rounds["header"]
    offered_at, speeds = rounds["at"].copy(), np.full(len(rounds), float(link.bandwidth))
    for number, (sender, speed, _) in enumerate(served.routes):
        offered_at[number] += link.delay * (sender != SERVER)  # A user who sends must first wait for its order.
        speeds[number] = speed or link.bandwidth
    bursts["start"], bursts["end"] = starts_and_ends(offered_at, 8 * bursts["size"] / speeds)
    header = int(rounds["header"].sum()) + len(messages.End(len(rounds)).frame())
    meter = Meter(int(rounds["payload"].sum()), header, placement=served.placement, bursts=Bursts(bursts))
    for number, (sender, speed, _) in enumerate(served.routes):
        meter.note_route(sender, speed, bursts["size"].item(number), rounds["payload"].item(number))
    return meter


def _arrival_times(rounds: Array, meter: Meter, link: Link) -> Array:
    """A request that its cache covers gets its digest directly, though its file may still be on the way there."""
    sent_at = meter.bursts.records["end"]
    updated_at = np.append(0.0, sent_at[rounds["has_update"]])
    return np.where(rounds["from_cache"], np.maximum(rounds["at"], updated_at[rounds["needs"]]), sent_at) + link.delay


def _pass_on(served: _CountedRounds, meter: Meter, setup: Setup, finished_at: Array) -> None:
    """Each mirror sends a round once it has heard the server's, and its users finish when that arrives."""
    link, wiring = setup.link, setup.topology.wiring
    meter.onward, free_at, sent = [Meter() for _ in range(wiring.mirrors)], [0.0] * wiring.mirrors, [0] * wiring.mirrors
    for number, route in enumerate(served.routes):
        for node, payload, header, completed in route.hops:
            mirror, heard_at = node - wiring.users, meter.bursts.records["end"].item(number) + link.delay
            meter.onward[mirror].add_round(payload + header, payload)
            _, free_at[mirror] = start_and_end(free_at[mirror], heard_at, 8 * (payload + header) / link.bandwidth)
            sent[mirror] += 1
            if not served.rounds["from_cache"][number]:
                finished_at[completed] = free_at[mirror] + link.delay
    for own, rounds in zip(meter.onward, sent, strict=True):
        own.add_round(len(messages.End(rounds).frame()), 0)


def _conclude(table: RequestTable, arrivals: Arrivals, served: _CountedRounds, finished_at: Array) -> None:
    """Within an instant a user leaves before it hears. What is still open at the time `reached` has failed."""
    _, rounds, round_of, _, reached, _ = served

    def by_request(by_round: Array, if_unserved: object) -> Array:
        return np.append(by_round, np.array([if_unserved]))[round_of]  # The index NONE picks the last item.

    table.requested_at, table.finished_at = arrivals.asked_at, finished_at
    table.served_at, table.from_cache = by_request(rounds["at"], np.nan), by_request(rounds["from_cache"], False)
    table.status[:] = Status.COUNTED
    if arrivals.left_at is not None:
        left = arrivals.left_at <= end_of_instant(table.finished_at)
        table.status[left], table.finished_at[left] = Status.LEFT, arrivals.left_at[left]
    if reached < inf:
        table.close(table.finished_at > reached, Status.FAILED, reached, INTERRUPTED)


async def _on_real_bytes(setup: Setup, tiny: SchemeDesign, workload: Workload, progress: Progress) -> RequestTable:
    """Decode the same requests, in the same order, from tiny files. What fails there fails in the count."""
    from emulator.modes.simulated import simulate

    def checking(stage: str, done: int, total: int) -> None:
        progress(f"checking the scheme on tiny files: {stage}", done, total)

    small = setup._replace(catalogue=generated(tiny.inputs.sizes.tolist()), design=tiny)
    asked = (await simulate(small, script_of(workload), None, RunOptions(Stop(), checking))).asked
    assert asked is not None
    return asked.trimmed()
