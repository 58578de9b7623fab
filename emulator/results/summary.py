"""From what the link, the server and the users recorded to a `Result`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from emulator import theory
from emulator.network.meter import Meter
from emulator.plan.setup import Setup
from emulator.plan.workload import Workload
from emulator.protocol.ledger import Entry, Ledger
from emulator.protocol.user import Outcome
from emulator.results.result import Bytes, Gap, Layer, Rates, Request, Result, Timing, Waiting


class Records(NamedTuple):
    """`outcomes` are by user, and None where the users ran elsewhere."""

    ledger: Ledger
    meter: Meter
    outcomes: dict[int, list[Outcome]] | None


def summarize(setup: Setup, workload: Workload | None, records: Records, wall_seconds: float) -> Result:
    scenario, design, sizes = setup.scenario, setup.design, setup.catalogue.sizes
    ledger, meter, outcomes = records
    size, even = scenario.file_size, min(sizes) == scenario.file_size
    if workload is None or outcomes is None:
        requests = _as_the_server_saw(setup, ledger)
    else:
        requests = _as_the_users_saw(setup, workload, outcomes, ledger)
    served = [entry for entry in ledger.entries if entry.served_at is not None]
    at_once = (
        not scenario.has_arrivals
        and ledger.rounds == 1
        and len({e.ticket for e in served}) == len(served) == design.users
    )
    decodable = not any(each.undecodable for own in (outcomes or {}).values() for each in own)
    has_formula = at_once and decodable
    wire = meter.payload + meter.header + meter.repair
    rates = Rates(
        measured=Fraction(meter.payload, size) if decodable else None,
        wire=Fraction(wire, size) if decodable else None,
        theory=design.rate([e.file + 1 for e in sorted(served, key=lambda e: e.ticket)]) if has_formula else None,
        worst_case=design.rate(None) if has_formula else None,
        lower_bound=theory.lower_bound(design.files, design.users, design.memory) if at_once and even else None,
    )
    uncached = 1 - design.memory / design.files
    deadline = scenario.policy == "deadline" and not at_once
    streams = _plain_by_deadline(served, scenario.max_wait) if deadline else {(e.served_at, e.file) for e in served}
    counts = Bytes(
        payload=meter.payload,
        header=meter.header,
        repair=meter.repair,
        wire=wire,
        placement=meter.placement,
        uplink=meter.uplink,
        control=meter.control,
        largest_cache=meter.largest_cache,
        unicast=round(uncached * sum(sizes[entry.file] for entry in served)),
        uncoded=round(uncached * sum(sizes[file] for _, file in streams)),
    )
    split = [
        Layer(*portion, packets, _joined(methods))
        for portion, packets, methods in zip(design.portions, ledger.packets, ledger.methods, strict=True)
    ]
    coding = [methods for methods in ledger.methods if methods.keys() != {"plain"}] or ledger.methods
    return Result(
        ok=all(request.status != "failed" for request in requests),
        scenario=scenario,
        file_size=size,
        rate=rates,
        bytes=counts,
        gap=_gap(setup, split, rates, counts) if decodable else None,
        saving=1 - Fraction(meter.payload, counts.uncoded) if counts.uncoded and decodable else None,
        delivery=_joined(method for methods in coding for method in methods),
        split=split,
        rounds=ledger.rounds,
        waiting=_waiting(requests, served),
        notes=setup.notes + ([] if even else [_uneven_note(design.centralized)]),
        requests=requests,
        timing=Timing(round(wall_seconds, 3)),
        explanation=ledger.explanations if at_once else None,
        link=meter.bursts,
    )


def _joined(methods: Iterable[str]) -> str | None:
    return "+".join(sorted(set(methods))) or None


def _uneven_note(centralized: bool) -> str:
    return (
        "The files differ in size. The formula takes them all to be as large as the largest, so it is an upper bound"
        + ("" if centralized else " for endless files")
        + ", and the lower bound does not apply."
    )


def _seconds(at: float | None) -> float | None:
    return None if at is None else round(at, 9)


def _as_the_users_saw(
    setup: Setup, workload: Workload, outcomes: dict[int, list[Outcome]], ledger: Ledger
) -> list[Request]:
    served_at = {(entry.ticket, entry.number): entry.served_at for entry in ledger.entries}
    asked: Counter[int] = Counter()
    requests = []
    for at, user, file in zip(workload.times.tolist(), workload.users.tolist(), workload.files.tolist(), strict=True):
        own = outcomes.get(user, [])
        lost = asked[user] >= len(own)
        outcome = Outcome(file, at, reason="the user's process ended early") if lost else own[asked[user]]
        asked[user] += 1
        reason = outcome.reason
        if outcome.undecodable:
            layer, _, piece = outcome.undecodable
            name = f"W[{file + 1},{setup.design.piece_name(layer, piece)}]"
            reason = f"user {user + 1} cannot decode piece {name} from its cache and the packets"
        requests.append(
            Request(
                user=user + 1,
                file=file + 1,
                name=setup.catalogue.names[file],
                requested_at=round(outcome.requested_at, 9),
                served_at=_seconds(served_at.get((outcome.ticket, outcome.number))),
                finished_at=_seconds(outcome.finished_at),
                status=outcome.status or "failed",
                reason=reason,
                user_id=workload.user_ids[user] if workload.user_ids else None,
                file_id=workload.file_ids[file] if workload.file_ids and file < len(workload.file_ids) else None,
            )
        )
    return requests


def _as_the_server_saw(setup: Setup, ledger: Ledger) -> list[Request]:
    numbers: dict[int, int] = {}
    return [
        Request(
            user=numbers.setdefault(entry.ticket, (entry.ticket if setup.design.centralized else len(numbers)) + 1),
            file=entry.file + 1,
            name=setup.catalogue.names[entry.file],
            requested_at=round(entry.received_at, 9),
            served_at=_seconds(entry.served_at),
            finished_at=_seconds(entry.finished_at),
            status=entry.status or "left",
            reason="the user did not get, or could not verify, its file" if entry.status == "failed" else None,
        )
        for entry in ledger.entries
    ]


def _plain_by_deadline(served: Sequence[Entry], max_wait: float) -> set[tuple[float | None, int]]:
    """Plain caches given the same wait: a file goes out when its oldest request is due, and serves all who wait."""
    sent_at: dict[int, float] = {}
    streams: set[tuple[float | None, int]] = set()
    for entry in served:
        if entry.file not in sent_at or entry.received_at > sent_at[entry.file]:
            sent_at[entry.file] = entry.received_at + max_wait
            streams.add((sent_at[entry.file], entry.file))
    return streams


def _gap(setup: Setup, split: Sequence[Layer], rates: Rates, counts: Bytes) -> Gap:
    size = setup.scenario.file_size
    # What these packets would take if every piece were exactly its share of F.
    nominal = Fraction(0)
    for layer in split:
        filled = layer.pieces if setup.design.centralized else -(-size // -(-size // layer.pieces))
        nominal += layer.packets * layer.share / filled
    finite = None if rates.theory is None else nominal - rates.theory
    return Gap(
        finite, Fraction(counts.payload, size) - nominal, Fraction(counts.header, size), Fraction(counts.repair, size)
    )


def _waiting(requests: Sequence[Request], served: Sequence[Entry]) -> Waiting | None:
    waits = sorted((each.finished_at or 0.0) - each.requested_at for each in requests if each.status == "verified")
    if not waits:
        return None
    hold = max(((entry.served_at or 0.0) - entry.received_at for entry in served), default=0.0)
    points = np.interp(np.array([0.5, 0.9, 0.95, 0.99, 1]) * (len(waits) - 1), np.arange(len(waits)), waits).tolist()
    return Waiting(*(round(seconds, 6) for seconds in (sum(waits) / len(waits), *points, hold)))
