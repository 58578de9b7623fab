"""A run's requests for its report: the server's table joined with the users', or the server's alone."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from emulator.cache_id import NONE, owner_of_seed
from emulator.kernels.arrays import Array, offsets
from emulator.links.meter import Meter
from emulator.plan.designs.base import SchemeDesign
from emulator.plan.workload import Workload
from emulator.request_table import RequestTable, Status
from emulator.results.request_view import Names, Requests
from emulator.server.ledger import Ledger

_SERVERS_COLUMNS = ("received_at", "served_at", "from_cache", "cache_seed")
_USERS_COLUMNS = ("requested_at", "finished_at", "status", "reason", "missing_layer", "missing_piece")
_VIEWERS_COLUMNS = ("served_at", "watched", "stalled", "segments")


class Records(NamedTuple):
    """`asked` is the users' table, and None where the users ran elsewhere."""

    ledger: Ledger
    meter: Meter
    asked: RequestTable | None
    partial: bool = False
    # If some round never left whole, its requests' worth cannot be set against the bytes.
    cut_off: bool = False
    # This has each request's row in the workload, if the server's table and the users' are one.
    rows: Array | None = None
    # It is False if the run had something that the rivals and the formulas lack, such as a library that changed.
    is_comparable: bool = True


def as_the_users_saw(workload: Workload, records: Records, names: Names, design: SchemeDesign) -> Requests:
    """List the requests in the workload's order. A partial run lists only those that were made."""
    assert records.asked is not None
    table = RequestTable(len(workload.times))
    table.user, table.file, table.place = workload.users, workload.files, workload.caches[workload.users]
    table.requested_at[:], table.reason[:] = workload.times, "the user's process ended early"
    if workload.leaves is not None:
        table.leaves_at = workload.leaves
    if workload.skipped is not None:
        table.skipped = workload.skipped

    def copy(source: RequestTable, columns: tuple[str, ...]) -> Array:
        rows = _rows_in(workload, source) if records.rows is None else records.rows
        for column in columns:
            getattr(table, column)[rows] = getattr(source, column)
        return rows

    copy(records.ledger.requests.trimmed(), _SERVERS_COLUMNS)
    made = copy(records.asked.trimmed(), _USERS_COLUMNS + _VIEWERS_COLUMNS * (workload.watched is not None))
    for row in np.flatnonzero(table.missing_piece != NONE).tolist():
        piece = design.piece_name(int(table.missing_layer[row]), int(table.missing_piece[row]))
        name = f"W[{table.file[row] + 1},{piece}]"
        table.reason[row] = f"user {table.user[row] + 1} cannot decode piece {name} from its cache and the packets"
    table = _settled(table.take(np.sort(made)) if records.partial else table)
    user_ids = np.array(workload.user_ids, object)[table.user] if workload.user_ids else None
    return Requests(table, names, user_ids)


def _rows_in(workload: Workload, table: RequestTable) -> Array:
    by_user, firsts = np.argsort(workload.users, kind="stable"), offsets(np.bincount(workload.users))
    return np.asarray(by_user[firsts[owner_of_seed(table.user_seed)] + table.number])


def as_the_server_saw(ledger: Ledger, names: Names, design: SchemeDesign) -> Requests:
    """A user is known by its cache, unless caches are shared: then by its name, or else by its connection."""
    table = RequestTable.joined([ledger.requests])
    peers = table.peer.tolist()
    user_ids = [ledger.names.get(peer) for peer in peers]
    if not design.has_places:
        table.place = _numbered(table.cache_seed.tolist())
    table.user, table.requested_at = table.place, table.received_at
    if design.shared:
        known_as = [name or peer for name, peer in zip(user_ids, peers, strict=True)]
        table.user = _numbered(list(zip(table.place.tolist(), known_as, strict=True)))
    table.leaves_at = np.where(table.status == Status.LEFT, table.finished_at, np.nan)
    table.reason[table.status == Status.OPEN] = "the server was killed before the user confirmed its file"
    return Requests(_settled(table), names, np.array(user_ids, object))


def _numbered(keys: Sequence[Hashable]) -> Array:
    """Number the keys from 0, in the order in which they first come."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


def _settled(table: RequestTable) -> RequestTable:
    table.status[(table.status == Status.OPEN) | (table.status == Status.DECLINED)] = Status.FAILED
    return table
