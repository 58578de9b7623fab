"""The rivals on a run's requests: with the same warm-up, the same wait, the same link, and users who leave alike."""

from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np

from emulator.coding.rows import Array
from emulator.plan.setup import Link, Prepared
from emulator.protocol.request_table import RequestTable, Status
from emulator.rivals.demand import GONE, HIT, Demand, Traffic
from emulator.rivals.registry import RIVALS


class Service(NamedTuple):
    """How many requests a rival delivers, and their mean wait."""

    delivered: int
    wait_mean: float | None


def demand_of(prepared: Prepared, table: RequestTable, at_once: bool) -> Demand:
    """A request that failed before it was served, as in an interrupted run, costs the rivals nothing either."""
    setup, history = prepared.setup, prepared.workload.history if prepared.workload else None
    taken = ~np.isnan(table.served_at) | ((table.status == Status.LEFT) & ~np.isnan(table.received_at))
    rows = np.flatnonzero(taken)[np.argsort(table.received_at[taken], kind="stable")]
    times, served_at = table.received_at[rows], table.served_at[rows]
    if at_once:  # a real network spreads them a little
        times = np.full(len(rows), times.min(initial=np.inf))
    leaves_at = np.nan_to_num(table.leaves_at[rows], nan=np.inf, posinf=np.inf)
    columns = [times, table.place[rows], table.file[rows], leaves_at + _delay(prepared), served_at]
    past = len(history.times) if history else 0
    if history:
        earlier = history.times - history.span, history.caches, history.files, np.full(past, np.inf), np.zeros(past)
        columns = [np.concatenate(pair) for pair in zip(earlier, columns, strict=True)]
    times, caches, files, gone, served_at = columns
    max_wait, by_deadline = (0.0, False) if at_once else (float(setup.service.max_wait), setup.service.by_deadline)
    return Demand(times, caches, files, gone, served_at, past, max_wait, by_deadline, setup.design, prepared.popularity)


def count_rivals(demand: Demand, at_once: bool) -> dict[str, Traffic]:
    """Those that make sense here."""
    found = {
        name: resolve_name(f"emulator.rivals.{rival.counter}")(demand)
        for name, rival in RIVALS.items()
        if not (rival.learns and at_once)
    }
    return {name: traffic for name, traffic in found.items() if traffic is not None}


def service_of(traffic: Traffic, demand: Demand, prepared: Prepared) -> Service:
    """A request is delivered if its stream has crossed the link before its user leaves."""
    received_at, there_and_back = demand.times[demand.counted], 2 * _delay(prepared)
    sent_at = np.append(_sent_at(traffic, prepared.setup.link), 0.0)[np.maximum(traffic.stream_of, -1)]
    sent_at = np.where(traffic.stream_of == HIT, received_at, sent_at)
    delivered = (traffic.stream_of != GONE) & (sent_at + there_and_back < demand.gone[demand.counted])
    waits = (sent_at - received_at)[delivered] + there_and_back
    return Service(len(waits), round(float(waits.mean()), 6) if len(waits) else None)


def _sent_at(traffic: Traffic, link: Link) -> Array:
    """When each stream's last bit has left a link that sends one after another."""
    seconds = traffic.sizes * (8 / link.bandwidth)
    busy = np.cumsum(seconds)
    return np.asarray(busy + np.maximum.accumulate(traffic.due - (busy - seconds)))


def _delay(prepared: Prepared) -> float:
    """A real network's is not known."""
    return 0.0 if prepared.scenario.mode == "udp" else prepared.setup.link.delay
