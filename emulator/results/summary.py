"""From what the link, the server and the users recorded to a `Result`."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from emulator.bit_rates import seconds_a_byte
from emulator.cache_id import NONE
from emulator.formulas import converse
from emulator.formulas.choice import MOST_EXCESS
from emulator.formulas.names import is_same_rate
from emulator.formulas.networks import speeds
from emulator.formulas.networks.base import NetworkWithConstructions
from emulator.formulas.shared_caches import demands_by_cache
from emulator.kernels.arrays import Array
from emulator.plan.designs.base import SchemeDesign
from emulator.plan.designs.padding import size_that_fits
from emulator.plan.setup import Prepared
from emulator.plan.workload import Tail, Workload
from emulator.request_table import RequestTable, Status
from emulator.results import result
from emulator.results.gateways import playback_at_gateways, with_parts_as_files
from emulator.results.links import links_of
from emulator.results.load import Bins, load_of, overload_note
from emulator.results.request_view import Names, to_nanoseconds
from emulator.results.requests import Records, as_the_server_saw, as_the_users_saw
from emulator.results.result import OVERFULL, Bytes, Gap, Rates, Result
from emulator.results.rival_counts import RivalCount, RivalCounts, bins_of, count_rivals, demand_of
from emulator.results.standing import NOTICEABLE_STALLS
from emulator.rivals import on_network
from emulator.rivals.demand import Demand
from emulator.rivals.own_caches import own_caches
from emulator.rivals.registry import RIVALS, RIVALS_FOR_FILES
from emulator.rivals.uncoded import unicast
from emulator.wire.parts import WHOLE


def summarize(prepared: Prepared, records: Records, wall_seconds: float, counted: RivalCounts | None = None) -> Result:
    """`counted` has rivals that were counted beforehand, on all requests of the workload."""
    scenario, (catalogue, design, link, service, _), workload, _, notes, hindsight, _ = prepared
    ledger, meter, asked, partial, cut_off, _, is_comparable = records
    size, even = max(1, max(catalogue.sizes)), min(catalogue.sizes) == max(1, max(catalogue.sizes))
    if workload is None or asked is None:
        requests = as_the_server_saw(ledger, Names(catalogue.names), design)
    else:
        requests = as_the_users_saw(workload, records, Names(catalogue.names, workload.file_ids or ()), design)
    table = requests.table
    is_served = ~np.isnan(table.served_at)
    served = table if is_served.all() else table.take(is_served)
    together = not service.has_arrivals and len(np.unique(served.served_at[~served.from_cache])) <= 1
    has_parts = "part" in ledger.requests.used and bool((table.part != WHOLE).any())
    is_played = has_parts or bool(ledger.viewings)
    at_once = together and is_comparable and not cut_off and not is_played and _is_everyone(prepared, table, served)
    decodable = bool((table.missing_piece == NONE).all())
    wire, comparable = meter.payload + meter.header + meter.repair, decodable and is_comparable and not cut_off
    formula, worst = _formulas(design, served) if at_once and decodable else (None, None)
    one_each = at_once and _all_differ(served.place) and not (design.shared and len(served) < design.caches)
    by_airtime = link.speeds is not None
    bounded = one_each and even and design.kinds is None and design.network.is_single and not by_airtime
    rates = Rates(
        measured=Fraction(meter.payload, size) if decodable else None,
        wire=Fraction(wire, size) if decodable else None,
        theory=formula,
        worst_case=worst,
        lower_bound=max(converse.bounds(design.files, len(served), design.memory).values()) if bounded else None,
    )
    instant = not service.has_arrivals and (workload is not None or at_once)
    tail = _tail_until(workload, table, partial)
    online = online_figures(records)
    playback = playback_at_gateways(ledger.viewings.values()) if ledger.viewings else None
    if design.video:
        from emulator.results.playback import beside_viewers, playback_of

        bins, rivals, by_unicast, without_coding = beside_viewers(prepared, records, table, tail, counted)
        playback, comparable = playback_of(table), comparable and not partial
    else:
        for_rivals, cut = with_parts_as_files(prepared, table) if has_parts else (prepared, table)
        demand = demand_of(for_rivals, cut, instant)
        bins = bins_of(demand, tail, instant)
        is_whole = workload and len(demand.times) - demand.past == len(workload.times)
        rivals = _rivals(demand, for_rivals, bins, instant, counted if counted and is_whole else {})
        by_unicast = (on_network.unicast if isinstance(design.network, NetworkWithConstructions) else unicast)(demand)
        if has_parts:  # The rounds of parts have counted for themselves.
            demand = demand_of(prepared, table.take(table.part == WHOLE), instant)
        plain = ledger.parts_without_xors
        without_coding = own_without_coding(demand, online, link.bandwidth, plain) if served and comparable else None
    costs = {name: round(each.airtime, 12) if by_airtime else each.sent for name, each in rivals.items()}
    rival = min(costs, key=costs.__getitem__)
    counts = Bytes(
        payload=meter.payload,
        header=meter.header,
        repair=meter.repair,
        wire=wire,
        placement=meter.placement,
        uplink=meter.uplink,
        control=meter.control,
        largest_cache=max(ledger.largest_cache, ledger.cache_history.largest_cache if ledger.cache_history else 0),
        unicast=by_unicast,
        uncoded=rivals["uncoded"].sent,
        tail=sum(tail.sizes.tolist()) if tail else 0,
        placement_once=ledger.placement_once if workload else None,
        largest_mirror=ledger.largest_mirror,
    )
    onward = design.mirror_rates(_demands_by_place(served)) if formula is not None and meter.onward else []
    links, airtime = links_of(prepared.setup, meter, size if decodable else None, formula, onward)
    ours, theirs = Fraction(meter.payload + meter.header + counts.tail), Fraction(rivals[rival].sent + counts.tail)
    if by_airtime:
        left_out = counts.tail * seconds_a_byte(scenario.bandwidth)
        ours, theirs = Fraction(airtime + left_out), Fraction(rivals[rival].airtime + left_out)
    rates_of = {name: bins.rival_rates(each.offered, meter) for name, each in rivals.items()} if bins else {}
    load = load_of(bins, meter, ledger.round_times, rival, rates_of[rival]) if bins else None
    figures = {}
    for name, each in rivals.items():
        peak = round(float(rates_of[name].max()), 3) if bins else None
        figures[name] = result.RivalFigures(
            min(1.0, each.delivered / max(1, len(table))),
            each.wait_mean,
            peak,
            each.placement,
            each.airtime,
            each.playback,
        )
    split = [
        result.Layer(*each[:4], ledger.packets[layer], _joined(ledger.methods.get(layer, ())), each.array)
        for layer, each in enumerate(design.layers)
    ]
    coding = [methods for methods in ledger.methods.values() if methods != {"plain"}] or ledger.methods.values()
    after = int(scenario.trace is not None)  # A replay's first note says what was understood.
    alerts = _overfull_note(design, ledger.largest_cache) + _overfull_mirror_note(design, ledger.largest_mirror)
    if playback:  # The server paces itself to the link, so one that is too narrow shows in stalls.
        alerts += _stall_note(playback, "bandwidth, or startup" if design.video else "bandwidth, or M")
    elif load:
        alerts += overload_note(load, 8 * wire / airtime if by_airtime else link.bandwidth)
    nominal = None if has_parts else design.nominal([layer.packets for layer in split])
    alerts += _formula_note(scenario.scheme, rates, nominal)
    notes = [*notes[:after], *alerts, *notes[after:]]
    return Result(
        ok=not (table.status == Status.FAILED).any(),
        scenario=scenario,
        file_size=size,
        rate=rates,
        bytes=counts,
        gap=_gap(nominal, rates, counts, size, cut_off) if decodable else None,
        saving=1 - Fraction(meter.payload, counts.uncoded) if counts.uncoded and comparable else None,
        delivery=_joined(method for methods in coding for method in methods),
        split=split,
        rounds=ledger.rounds,
        waiting=waiting_of(table, served, for_viewers=bool(design.video)),
        notes=notes + ([] if even or playback else [_uneven_note(design.centralized)]),
        requests=requests,
        timing=result.Timing(round(wall_seconds, 3)),
        explanation=ledger.explanations if at_once and not design.shared else None,
        link=meter.bursts.for_report(),
        advantage=1 - ours / theirs if theirs and comparable else None,
        rival=rival if served and comparable else None,
        baselines=(result.ViewersBaselines if design.video else result.Baselines)(
            **{name: traffic.sent for name, traffic in rivals.items() if name != "uncoded"}
        ),
        tuning=design.tuning,
        built_in=design.built_in,
        partial=partial or cut_off,
        hindsight=hindsight,
        delivered=float(_is_delivered(table).mean()) if len(table) else None,
        load=load,
        rivals=figures,
        online=online,
        links=links,
        airtime=airtime,
        airtime_theory=_airtime_formula(prepared, served, formula, size),
        by_airtime=by_airtime,
        without_coding=without_coding,
        playback=playback,
    )


def _rivals(
    demand: Demand, prepared: Prepared, bins: Bins | None, at_once: bool, counted: RivalCounts
) -> dict[str, RivalCount]:
    """Count the rivals that make sense here, in the order of their list."""
    missing = [name for name in RIVALS_FOR_FILES if name not in counted and not (RIVALS[name].learns and at_once)]
    found = counted | count_rivals(demand, prepared, bins, missing)
    return {name: count for name in RIVALS if (count := found.get(name))}


def online_figures(records: Records) -> result.OnlineFigures | None:
    """Without coding, `online` could keep to its best setting for that, or keep these caches and undo each XOR."""
    history, payload = records.ledger.cache_history, records.meter.payload
    if history is None:
        return None
    best_uncoded = history.best_uncoded + records.ledger.parts_without_xors
    return result.OnlineFigures(history.chosen, min(best_uncoded, payload + history.saved_by_xors), history.room)


def own_without_coding(
    demand: Demand, online: result.OnlineFigures | None, speed: float, for_parts: int = 0
) -> result.WithoutCoding | None:
    if online:
        return result.WithoutCoding(online.without_coding, 8 * online.without_coding / speed)
    formula = demand.design.formula
    found = own_caches(demand, speed) if formula.codes and not formula.learns else None
    return found and result.WithoutCoding(found[0] + for_parts, found[1] + 8 * for_parts / speed)


def _tail_until(workload: Workload | None, table: RequestTable, partial: bool) -> Tail | None:
    if workload is None or workload.tail is None or not partial:
        return workload.tail if workload else None
    tail, reached = workload.tail, workload.tail.times <= table.requested_at.max(initial=-np.inf)
    return tail._replace(times=tail.times[reached], files=tail.files[reached], sizes=tail.sizes[reached])


def _is_delivered(table: RequestTable) -> Array:
    return np.isin(table.status, (Status.VERIFIED, Status.COUNTED))


def _all_differ(values: Array) -> bool:
    return len(np.unique(values)) == len(values)


def _is_everyone(prepared: Prepared, table: RequestTable, served: RequestTable) -> bool:
    """Say whether the served requests are one from each user. A decentralized server has as many users as come."""
    design, count = prepared.setup.design, len(served)
    if prepared.workload is None and (design.shared or not design.has_places):
        return count == len(table) > 0 and _all_differ(table.user)
    return count == prepared.setup.service.users and (design.shared or _all_differ(served.place))


def _formulas(design: SchemeDesign, served: RequestTable) -> tuple[Fraction | None, Fraction | None]:
    """Return the formula's rate for these demands, and for the worst."""
    files, caches, users = served.file.tolist(), served.place.tolist(), len(served)
    if not design.shared or len(set(caches)) == users == design.caches:
        rate, worst = design.rate(_demands_by_place(served)), design.worst_rate(users)
        # With fewer files than users, a network's formula is for files dealt in turn, which need not be the worst.
        return rate, max(rate, worst) if rate and worst and not design.network.is_single else worst
    loads = demands_by_cache(caches, range(users))
    return (
        design.shared_rate(demands_by_cache(caches, files), len(set(files))),
        design.shared_rate(loads, min(design.files, users)),
    )


def _demands_by_place(served: RequestTable) -> list[int]:
    return list((served.file[np.lexsort((served.file, served.place))] + 1).tolist())


def _airtime_formula(prepared: Prepared, served: RequestTable, formula: Fraction | None, size: int) -> float | None:
    """Return the formula's airtime, without headers. Unequal speeds need a cache each and demands that all differ."""
    design, link = prepared.setup.design, prepared.setup.link
    if formula is None or link.speeds is None:
        return None if formula is None else float(8 * size * formula) / link.bandwidth
    found = (
        speeds.airtime(link.speeds.tolist(), design.used_by_some)
        if _all_differ(served.file) and not design.shared
        else None
    )
    return None if found is None else float(8 * size * found)


def _joined(methods: Iterable[str]) -> str | None:
    return "+".join(sorted(set(methods))) or None


def _overfull_note(design: SchemeDesign, largest: int) -> list[str]:
    allowed = design.memories[-1] * int(design.inputs.sizes.sum()) / design.files
    if largest <= MOST_EXCESS * allowed:
        return []
    sizes = design.inputs.sizes
    fitting = size_that_fits(design.layers, int(sizes.mean()), design.memory, design.files)
    fix = "Scheme best keeps within M."
    if fitting:
        fix = (
            f"file_size = {fitting} would fix it"
            if sizes.min() == sizes.max()
            else f"Files of {fitting:,} bytes, or multiples of that, would fix it"
        )
        fix += ", and scheme best keeps within M at any size."
    return [
        f"{OVERFULL}: the largest holds {largest:,} bytes where {float(round(allowed, 1)):,.15g} "
        f"are allowed, since pieces are whole bytes. {fix}"
    ]


def _overfull_mirror_note(design: SchemeDesign, largest: int | None) -> list[str]:
    allowed = design.network.mirror_memory * int(design.inputs.sizes.sum()) / design.files
    if largest is None or largest <= MOST_EXCESS * allowed:
        return []
    return [
        f"{OVERFULL}: the largest mirror holds {largest:,} bytes where {float(round(allowed, 1)):,.15g} are allowed, "
        "since pieces are whole bytes. Larger files would fix it."
    ]


def _formula_note(scheme: object, rates: Rates, nominal: Fraction | None) -> list[str]:
    if not isinstance(scheme, type) or rates.theory is None or nominal is None or is_same_rate(rates.theory, nominal):
        return []
    bound = rates.lower_bound or 0
    return [
        f"{result.WRONG_FORMULA}: {scheme.__name__}.rate() gives {rates.theory} for these demands, and its packets "
        f"take {nominal}."
        + f" The formula is below {bound}, the lower bound for the worst demands." * (rates.theory < bound)
        + " ccemu check tries every demand."
    ]


def _stall_note(playback: result.Playback, remedy: str) -> list[str]:
    note = f"{result.STALLS} for {playback.stalled:.1%} of the time that they watch. Raise {remedy}."
    return [note] if playback.stalled >= NOTICEABLE_STALLS else []


def _uneven_note(centralized: bool) -> str:
    return (
        "The files differ in size. The formula takes them all to be as large as the largest, so it is an upper bound"
        + ("" if centralized else " as F → ∞")
        + ", and the lower bound does not apply."
    )


def _gap(nominal: Fraction | None, rates: Rates, counts: Bytes, size: int, cut_off: bool) -> Gap:
    payload = Fraction(counts.payload, size)
    nominal = payload if nominal is None or cut_off else nominal
    finite = None if rates.theory is None else nominal - rates.theory
    return Gap(finite, payload - nominal, Fraction(counts.header, size), Fraction(counts.repair, size))


def waiting_of(table: RequestTable, served: RequestTable, for_viewers: bool) -> result.Waiting | None:
    """A viewer waits until it begins to play."""
    delivered, until = _is_delivered(table), table.served_at if for_viewers else table.finished_at
    waits = np.sort(to_nanoseconds(until[delivered]) - to_nanoseconds(table.requested_at[delivered]))
    if not len(waits):
        return None
    hold = 0.0 if for_viewers else (served.served_at - served.received_at).max(initial=0.0)
    points = np.interp(np.array([0.5, 0.9, 0.95, 0.99, 1]) * (len(waits) - 1), np.arange(len(waits)), waits)
    return result.Waiting(*(round(float(seconds), 6) for seconds in (waits.cumsum()[-1] / len(waits), *points, hold)))
