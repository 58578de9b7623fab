"""A run's requests, as its users saw them or as its server did."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from emulator.plan.designs.base import SchemeDesign
from emulator.plan.workload import Workload
from emulator.protocol.ledger import Entry, Ledger
from emulator.protocol.user import Outcome
from emulator.results.result import Request
from emulator.schemes.base import PLACE_SHIFT


class Seen(NamedTuple):
    """All requests, and for those that the server got to serve, in the same order: their entries and their caches."""

    requests: list[Request]
    served: list[Entry]
    caches: list[int]


def _seconds(at: float | None) -> float | None:
    return None if at is None else round(at, 9)


def as_the_users_saw(
    workload: Workload,
    outcomes: dict[int, list[Outcome]],
    ledger: Ledger,
    names: Sequence[str],
    design: SchemeDesign,
    partial: bool,
) -> Seen:
    """A `partial` run lists only the requests that were made."""
    entries: dict[int, dict[int, Entry]] = {}
    for each in ledger.entries:
        entries.setdefault(each.seed >> PLACE_SHIFT, {})[each.number] = each
    asked: Counter[int] = Counter()
    seen, caches, user_ids, file_ids = (
        Seen([], [], []),
        workload.caches.tolist(),
        workload.user_ids,
        workload.file_ids or (),
    )
    for at, user, file in zip(workload.times.tolist(), workload.users.tolist(), workload.files.tolist(), strict=True):
        own, number = outcomes.get(user, ()), asked[user]
        asked[user] += 1
        if number >= len(own) and partial:
            continue
        outcome = own[number] if number < len(own) else Outcome(file, at, reason="the user's process ended early")
        entry, reason = entries[user].get(number) if user in entries else None, outcome.reason
        if entry and entry.served_at is not None:
            seen.served.append(entry)
            seen.caches.append(caches[user])
        if outcome.undecodable:
            layer, _, piece = outcome.undecodable
            name = f"W[{file + 1},{design.piece_name(layer, piece)}]"
            reason = f"user {user + 1} cannot decode piece {name} from its cache and the packets"
        seen.requests.append(
            Request(
                user=user + 1,
                file=file + 1,
                name=names[file],
                requested_at=round(outcome.requested_at, 9),
                served_at=_seconds(entry.served_at) if entry else None,
                finished_at=_seconds(outcome.finished_at),
                status=outcome.status or "failed",
                reason=reason,
                user_id=user_ids[user] if user_ids else None,
                file_id=file_ids[file] if file < len(file_ids) else None,
                cache=caches[user] + 1,
            )
        )
    return seen


def as_the_server_saw(ledger: Ledger, names: Sequence[str], design: SchemeDesign) -> Seen:
    """A user is known by its cache, unless caches are shared: then by its name, or else by its connection."""
    seen, drawn = Seen([], [], []), dict[int, int]()
    sharers: dict[tuple[int, str | int], int] = {}
    for entry in ledger.entries:
        name = ledger.names.get(entry.peer)
        if design.has_places:
            cache = entry.ticket if design.centralized else entry.ticket >> PLACE_SHIFT
        else:
            cache = drawn.setdefault(entry.ticket, len(drawn))
        if entry.served_at is not None:
            seen.served.append(entry)
            seen.caches.append(cache)
        seen.requests.append(
            Request(
                user=1 + (sharers.setdefault((cache, name or entry.peer), len(sharers)) if design.shared else cache),
                file=entry.file + 1,
                name=names[entry.file],
                requested_at=round(entry.received_at, 9),
                served_at=_seconds(entry.served_at),
                finished_at=_seconds(entry.finished_at),
                status=entry.status or "failed",
                reason=entry.reason if entry.status else "the server was killed before the user confirmed its file",
                user_id=name,
                cache=cache + 1,
            )
        )
    return seen
