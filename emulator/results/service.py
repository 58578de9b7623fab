"""How well one scheme or one rival serves a workload. This is all that sizing asks of a run."""

from dataclasses import dataclass, replace

import numpy as np

from emulator.errors import InputError
from emulator.formulas.choice import MOST_EXCESS
from emulator.plan import networks
from emulator.plan.setup import Prepared
from emulator.request_table import Status
from emulator.results import playback, summary
from emulator.results.load import Bins, rates_of_run
from emulator.results.request_view import Names
from emulator.results.requests import Records, as_the_users_saw
from emulator.results.result import Playback
from emulator.results.rival_counts import RivalCount, bins_of, count_rivals, count_traffic, demand_beforehand, demand_of
from emulator.results.standing import is_by_coding
from emulator.rivals.registry import RIVALS
from emulator.rivals.uncoded import without_caches

UNICAST = "unicast"


@dataclass(frozen=True)
class Service:
    """Sizing limits `stalled` for viewers, and else `wait_p95`. docs/sizing.md explains each field."""

    stalled: float | None
    wait_p95: float | None
    requests: int
    failed: int
    smooth: int | None
    at_once: int | None
    sent: int
    peak: float | None
    caches: int
    cache: int
    placement: int
    # This says why a saving would be no win for coding.
    caveat: str | None = None


def service_of_run(prepared: Prepared, records: Records) -> Service:
    (catalogue, design, link, service, _), workload, meter = prepared.setup, prepared.workload, records.meter
    assert workload is not None
    table = as_the_users_saw(workload, records, Names(catalogue.names), design).table
    if design.video:
        played, bins = playback.playback_of(table), playback.viewers_bins(prepared, playback.watching_in(prepared))
        plain: int | None = meter.payload + records.ledger.saved_by_xors
    else:
        demand = demand_of(prepared, table, not service.has_arrivals)
        played, bins = None, bins_of(demand, None, not service.has_arrivals)
        own = summary.own_without_coding(demand, summary.online_figures(records), link.bandwidth)
        plain = own.bytes if own else None
    waiting = summary.waiting_of(table, table, for_viewers=bool(played))
    found = _service(prepared, played, waiting.p95 if waiting else None)
    caveat = None if is_by_coding(meter.payload + meter.header, plain) else "not by coding"
    return replace(
        found,
        failed=int((table.status == Status.FAILED).sum()),
        sent=meter.payload + meter.header + meter.repair,
        peak=round(float(rates_of_run(bins, meter, records.ledger.round_times).max())) if bins else None,
        placement=records.ledger.placement_once or 0,
        caveat="exceeds M" if records.ledger.largest_cache > MOST_EXCESS * found.cache else caveat,
    )


def service_of_rival(prepared: Prepared, name: str) -> Service:
    """Of the ways in which a rival can run, it gets the one that serves best."""
    bins: Bins | None
    if prepared.setup.viewing:
        bins = playback.viewers_bins(prepared, playback.watching_in(prepared))
        ways = list(playback.ViewersRivals(prepared).counts_of(name))
    else:
        bins, ways = _ways_for_files(prepared, name)
    if not ways:
        raise InputError(f"{name} has nothing to go by in this scenario")
    best = min(ways, key=lambda way: (way.playback.stalled if way.playback else way.wait_p95, way.sent))
    found = _service(prepared, best.playback, best.wait_p95)
    return replace(
        found,
        sent=best.sent,
        peak=round(float(bins.rates(best.offered).max())) if bins else None,
        cache=found.cache * (name != UNICAST),
        placement=best.placement,
    )


def _ways_for_files(prepared: Prepared, name: str) -> tuple[Bins | None, list[RivalCount]]:
    """A rival need not hold its requests back as the scheme does, so it also tries sending each at once."""
    if prepared.setup.design.network.behind_mirrors:
        raise InputError("its wait behind mirrors is not known, since the second hop is not counted")
    at_once = not prepared.setup.service.has_arrivals
    demand = replace(demand_beforehand(prepared, at_once), by_deadline=not at_once)
    bins = bins_of(demand, None, at_once)
    if name == UNICAST:
        traffic = without_caches(demand, networks.antennas_of(prepared.scenario))
        return bins, [count_traffic(traffic, demand, prepared, bins)]
    holds = () if at_once and RIVALS[name].learns else dict.fromkeys((demand.max_wait, 0.0))
    ways = (count_rivals(replace(demand, max_wait=hold), prepared, bins, [name])[name] for hold in holds)
    return bins, list(filter(None, ways))


def _service(prepared: Prepared, played: Playback | None, wait_p95: float | None) -> Service:
    workload, design = prepared.workload, prepared.setup.design
    assert workload is not None
    return Service(
        stalled=played.stalled if played else None,
        wait_p95=played.startup_p95 if played else wait_p95,
        requests=len(workload.times),
        failed=0,
        smooth=played.smooth if played else None,
        at_once=workload.most_watching,
        sent=0,
        peak=None,
        caches=design.caches,
        cache=int(np.max(design.budgets)),
        placement=0,
    )
