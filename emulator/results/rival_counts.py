"""The rivals on a run's requests: with the same warm-up, the same wait, the same link, and users who leave alike."""

from typing import NamedTuple

import numpy as np

from emulator.formulas.networks.base import NetworkWithConstructions
from emulator.kernels.arrays import Array
from emulator.kernels.threads import parallel_map
from emulator.links.queue import starts_and_ends
from emulator.plan.arrivals import arrivals_of
from emulator.plan.setup import Prepared
from emulator.plan.workload import Tail
from emulator.request_table import RequestTable, Status
from emulator.results.load import Bins
from emulator.results.result import Playback
from emulator.rivals.demand import GONE, HIT, Demand, Traffic
from emulator.rivals.registry import RIVALS, RIVALS_FOR_FILES, counter_of

_WORTH_A_THREAD = 20_000


class RivalCount(NamedTuple):
    """`delivered` counts requests. `offered` is the bytes that it gives the link in each bin, if there are bins."""

    sent: int
    placement: int
    delivered: int
    wait_mean: float | None
    wait_p95: float | None
    offered: Array
    airtime: float
    playback: Playback | None = None


# The counts are by name. A rival that makes no sense on these requests has None.
RivalCounts = dict[str, RivalCount | None]


def demand_of(prepared: Prepared, table: RequestTable, at_once: bool) -> Demand:
    """A request that failed before it was served, as in an interrupted run, costs the rivals nothing either."""
    setup, history = prepared.setup, prepared.workload.history if prepared.workload else None
    taken = ~np.isnan(table.served_at) | ((table.status == Status.LEFT) & ~np.isnan(table.received_at))
    rows = np.flatnonzero(taken)[np.argsort(table.received_at[taken], kind="stable")]
    times, served_at = table.received_at[rows], table.served_at[rows]
    if at_once:  # A real network spreads the times a little.
        times = np.full(len(rows), times.min(initial=np.inf))
    leaves_at = np.nan_to_num(table.leaves_at[rows], nan=np.inf, posinf=np.inf)
    columns = [times, table.place[rows], table.file[rows], leaves_at + _delay(prepared), served_at]
    past = len(history.times) if history else 0
    if history:
        earlier = history.times - history.span, history.caches, history.files, np.full(past, np.inf), np.zeros(past)
        columns = [np.concatenate(pair) for pair in zip(earlier, columns, strict=True)]
    times, caches, files, gone, served_at = columns
    max_wait, by_deadline = (0.0, False) if at_once else (float(setup.service.max_wait), setup.service.by_deadline)
    speeds = None if setup.link.speeds is None else setup.link.speeds[table.user[rows]]
    scenario = prepared.scenario
    return Demand(
        *(times, caches, files, gone, served_at, past, max_wait, by_deadline),
        design=setup.design,
        popularity=prepared.popularity,
        speeds=speeds,
        known=past or (len(times) if scenario.trace and not scenario.popularity else 0),
        are_worst=prepared.workload is not None and scenario.demands == "worst",
        cache_seeds=None if setup.design.formula.learns else table.cache_seed[rows],
    )


def bins_of(demand: Demand, tail: Tail | None, at_once: bool) -> Bins | None:
    times = demand.times[demand.counted]
    return None if at_once or not len(times) else Bins(times, demand.max_wait, tail)


def count_rivals(demand: Demand, prepared: Prepared, bins: Bins | None, names: list[str]) -> RivalCounts:
    def count(name: str) -> RivalCount | None:
        counter = counter_of(name, isinstance(demand.design.network, NetworkWithConstructions))
        traffic = counter(demand) if counter else None
        return traffic and count_traffic(traffic, demand, prepared, bins)

    slowest_first = sorted(names, key=lambda name: not RIVALS[name].is_tuned)
    return dict(
        zip(slowest_first, parallel_map(count, slowest_first, len(demand.times) >= _WORTH_A_THREAD), strict=True)
    )


def count_traffic(traffic: Traffic, demand: Demand, prepared: Prepared, bins: Bins | None) -> RivalCount:
    offered = bins.offered(traffic.due, traffic.sizes) if bins else np.zeros(0)
    at_one_speed = traffic.sizes * (8 / prepared.setup.link.bandwidth)
    seconds = at_one_speed if demand.speeds is None else demand.airtimes(traffic)
    waits = _waits(traffic, seconds, demand, prepared)
    is_known = len(waits) and not demand.design.network.behind_mirrors  # The second hop is not counted.
    mean, p95 = (
        (round(float(each), 6) for each in (waits.mean(), np.percentile(waits, 95))) if is_known else (None, None)
    )
    return RivalCount(traffic.sent, traffic.placement, len(waits), mean, p95, offered, float(seconds.sum()))


def count_rivals_beforehand(prepared: Prepared) -> RivalCounts:
    """Count the rivals once for every simulated run of this log that goes to its end, whatever its scheme."""
    demand, names = (
        demand_beforehand(prepared, False),
        [name for name in RIVALS_FOR_FILES if not RIVALS[name].follows_the_run],
    )
    return count_rivals(demand, prepared, bins_of(demand, None, False), names)


def demand_beforehand(prepared: Prepared, at_once: bool) -> Demand:
    workload = prepared.workload
    assert workload is not None
    arrivals, table = arrivals_of(workload.times, workload.users, None, 0.0), RequestTable(len(workload.times))
    table.received_at[arrivals.rows] = arrivals.asked_at + _delay(prepared)
    table.served_at, table.file, table.place = table.received_at, workload.files, workload.caches[workload.users]
    table.user = workload.users
    if workload.leaves is not None:
        table.leaves_at = workload.leaves
    return demand_of(prepared, table, at_once)


def _waits(traffic: Traffic, seconds: Array, demand: Demand, prepared: Prepared) -> Array:
    """Return the wait of each request that is delivered. A stream must arrive before its user leaves."""
    received_at, there_and_back = demand.times[demand.counted], 2 * _delay(prepared)
    sent_at = np.append(starts_and_ends(traffic.due, seconds)[1], 0.0)[np.maximum(traffic.stream_of, -1)]
    sent_at = np.where(traffic.stream_of == HIT, received_at, sent_at)
    delivered = (traffic.stream_of != GONE) & (sent_at + there_and_back < demand.gone[demand.counted])
    return np.asarray((sent_at - received_at)[delivered] + there_and_back)


def _delay(prepared: Prepared) -> float:
    """A real network's delay is not known."""
    return 0.0 if prepared.scenario.mode == "udp" else prepared.setup.link.delay
