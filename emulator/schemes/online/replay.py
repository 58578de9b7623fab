"""Requests replayed on every candidate's caches: what is missed, what is taken in, and what that costs.

Files are known by tags, which count them in the order of their first requests. So nothing here depends on a file's
number, which a log's later rows may have decided.
"""

from typing import NamedTuple

import numpy as np

from emulator.coding.slices import WHOLE, most_bytes
from emulator.instants import end_of_instant
from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import bit, without_lowest
from emulator.kernels.borrowed import Borrowed
from emulator.kernels.jit import helper, inner, kernel
from emulator.kernels.machine import lowest_one
from emulator.schemes.decay import with_request
from emulator.schemes.online.regions import REAL, Regions, hold, offer, trim

# To take more of a file that could be coded costs an uncoded sending, so it must be twice as popular as what leaves.
_MARGIN = 1.0  # Scores are logarithms to base 2.

# A pair is a cache and a file that its users have asked for. `earlier` is the same file's pair before it.
PAIR = np.dtype([(name, np.int32) for name in ("tag", "place", "kind", "earlier")])
# In `missed`, a set bit marks a shadow that lacked some of the request's file.
REQUEST = np.dtype([("at", np.float64), ("pair", np.int64), ("missed", np.uint64)])
# The shadows have `served` so many requests, so many have `arrived` there, and the server has `received` so many.
# `replayed` and `stretch_end` count the warm-up's too. `now` is when the last one arrived.
CURSOR = np.dtype(
    [*((name, np.int64) for name in ("served", "arrived", "received", "replayed", "stretch_end")), ("now", np.float64)]
)
# A window is a file's latest sending: when it goes, the bytes that it is counted with, and whether it is uncoded.
WINDOW = np.dtype([("until", np.float64), ("counted", np.int64), ("plain", np.bool_)])
NO_WINDOW = np.array((-1.0, 0, False), WINDOW)
# Each candidate sums the bytes that went uncoded, what its other sendings would take without coding, and the square
# roots of all sendings' sizes. A few large files cannot sway that last sum.
PLAIN, CODABLE, ROOTS = range(3)


class Wait(NamedTuple):
    longest: float
    by_deadline: bool


class RequestLog(Borrowed):
    """A `RequestLog` has the requests of the warm-up, or of the run."""

    requests: Array
    pairs: Array  # [serial]. A gateway's request for a part has a serial, but is not in the log.
    cursor: Array
    wait: Wait


class Table(Borrowed):
    """`common` has a region for each kind of cache, and its items are numbered tag · kinds + kind.

    `own` has a region for each cache, with the pairs as items. Only the first candidates have such regions. A common
    region cedes to them what the fullest of its kind has needed, and uses the rest of the room.
    """

    common: Regions
    own: Regions
    pairs: Array  # [pair]
    last_pairs: Array  # [tag]
    windows: Array  # [tag, candidate]
    sent: Array  # [PLAIN, CODABLE or ROOTS, candidate]


@kernel
def replay_received(table: Table, log: RequestLog) -> bool:
    """Replay the received requests as far as the stretch goes, and return whether the stretch is over."""
    cursor = log.cursor[0]
    while cursor["arrived"] < cursor["received"] and cursor["replayed"] < cursor["stretch_end"]:
        request = log.requests[cursor["arrived"]]
        cursor["now"] = request["at"]
        serve_until(table, log, request["at"])
        _count(table, request["pair"], cursor["replayed"], request["at"], log.wait)
        request["missed"] = _arrive(table, request["pair"], request["at"], log.wait)
        cursor["arrived"] += 1
        cursor["replayed"] += 1
    return bool(cursor["replayed"] == cursor["stretch_end"])


@kernel
def serve_until(table: Table, log: RequestLog, until: float) -> None:
    """The shadows serve each request when its wait is up."""
    cursor = log.cursor[0]
    while cursor["served"] < cursor["arrived"]:
        request = log.requests[cursor["served"]]
        if end_of_instant(request["at"] + log.wait.longest) >= until:
            return
        _serve(table, request["pair"], request["missed"])
        cursor["served"] += 1


@kernel
def codable(table: Table, candidate: int, pairs: Array) -> Array:
    """Say whether each of these requests would now be a miss that need not go uncoded."""
    found = np.empty(len(pairs), np.bool_)
    for row, pair in enumerate(pairs):
        is_miss = _in_common(table, candidate, pair) < WHOLE and not _is_own(table, candidate, pair)
        found[row] = is_miss and _may_be_held(table, candidate, pair)
    return found


@helper
def _count(table: Table, pair: int, earlier: int, now: float, wait: Wait) -> None:
    kinds = len(table.common.budgets)
    first = table.pairs[pair]["tag"] * kinds
    _add_to_scores(table.own, pair, earlier, now, wait)
    _add_to_scores(table.common, first, earlier, now, wait)
    for item in range(first + 1, first + kinds):
        for life in range(len(table.common.half_lives)):
            table.common.scores[item, life] = table.common.scores[first, life]


@helper
def _add_to_scores(regions: Regions, item: int, earlier: int, now: float, wait: Wait) -> None:
    """A request within the wait of one that opened a sending adds nothing to the scores that count sendings."""
    opens_a_sending = now >= regions.items[item]["next_sending"]
    if opens_a_sending:
        regions.items[item]["next_sending"] = np.nextafter(end_of_instant(now + wait.longest), np.inf)
    for life, half_life in enumerate(regions.half_lives):
        if opens_a_sending or not regions.of_sendings[life]:
            regions.scores[item, life] = with_request(regions.scores[item, life], earlier / half_life)


@helper
def _arrive(table: Table, pair: int, now: float, wait: Wait) -> np.uint64:
    """Return the set of shadows that miss. A miss opens a window for its file, and those within it share a sending."""
    missed, size = np.uint64(0), table.own.items[pair]["size"]
    for candidate in range(table.sent.shape[1]):
        slices, is_own = _in_common(table, candidate, pair), _is_own(table, candidate, pair)
        if slices == WHOLE and own_part(table, candidate) == 1:
            _offer_own(table, candidate, pair, 0.0)  # The common files only fill a gap, and will have to leave.
        elif slices == WHOLE and is_own:  # A second copy is of no use.
            hold(table.own, candidate, pair, 0)
        if slices == WHOLE or is_own or candidate == REAL:
            continue
        missed |= bit(candidate)
        window = table.windows[table.pairs[pair]["tag"], candidate]
        if now > end_of_instant(window["until"]):
            window["until"], window["counted"], window["plain"] = _due_at(now, wait, slices > 0), 0, False
            table.sent[ROOTS, candidate] += np.sqrt(size)
        more = size - most_bytes(slices, size, table.own.pieces) - window["counted"]
        if not _may_be_held(table, candidate, pair):
            _send_plain(table, candidate, pair)
        elif more > 0 and not window["plain"]:
            table.sent[CODABLE, candidate] += more
            window["counted"] += more
    return missed


@helper
def _due_at(now: float, wait: Wait, in_shares: bool) -> float:
    """A batch may end at any time within the wait. It is taken to end at the wait's next multiple."""
    if wait.by_deadline or not in_shares or not wait.longest:
        return now + wait.longest
    return (now // wait.longest + 1) * wait.longest


@helper
def _serve(table: Table, pair: int, missed: np.uint64) -> None:
    while missed:
        candidate, missed = lowest_one(missed), without_lowest(missed)
        if table.windows[table.pairs[pair]["tag"], candidate]["plain"] or admit(table, candidate, pair, False):
            _send_plain(table, candidate, pair)
            admit(table, candidate, pair, True)


@helper
def _send_plain(table: Table, candidate: int, pair: int) -> None:
    window = table.windows[table.pairs[pair]["tag"], candidate]
    if not window["plain"]:
        table.sent[CODABLE, candidate] -= window["counted"]
        table.sent[PLAIN, candidate] += table.own.items[pair]["size"]
        window["plain"] = True


@inner
def admit(table: Table, candidate: int, pair: int, is_plain: bool) -> bool:
    """Where there are shares, only the asker's kind of cache can make a file go plain.

    Among many kinds, nearly every request lifts its file over the bar of one or another.
    """
    kinds, tag, taken = len(table.common.budgets), table.pairs[pair]["tag"], False
    margin = 0.0 if is_plain or not _in_common(table, candidate, pair) else _MARGIN
    for kind in range(kinds):
        if is_plain or kind == table.pairs[pair]["kind"] or not table.common.rules.below[candidate, WHOLE]:
            taken |= offer(table.common, candidate, tag * kinds + kind, margin)
    part = own_part(table, candidate)
    if part == 1 or (part and _in_common(table, candidate, pair) < WHOLE):
        taken |= _offer_own(table, candidate, pair, margin)
    return taken


@helper
def _offer_own(table: Table, candidate: int, pair: int, margin: float) -> bool:
    if not offer(table.own, candidate, pair, margin):
        return False
    kind, used = table.pairs[pair]["kind"], table.own.heaps[table.own.items[pair]["region"], candidate]["used"]
    if used > table.common.heaps[kind, candidate]["ceded"]:
        table.common.heaps[kind, candidate]["ceded"] = used
        trim(table.common, candidate, kind)
    return True


@helper
def own_part(table: Table, candidate: int) -> float:
    """Return the part of a cache that its own users' files may take."""
    return float(table.own.rules.portion[candidate]) if candidate < len(table.own.rules.portion) else 0.0


@helper
def _in_common(table: Table, candidate: int, pair: int) -> int:
    return int(table.common.slices[common_item(table, pair), candidate])


@helper
def common_item(table: Table, pair: int) -> int:
    return int(table.pairs[pair]["tag"] * len(table.common.budgets) + table.pairs[pair]["kind"])


@helper
def _is_own(table: Table, candidate: int, pair: int) -> bool:
    return bool(candidate < table.own.slices.shape[1] and table.own.slices[pair, candidate] > 0)


@helper
def _may_be_held(table: Table, candidate: int, pair: int) -> bool:
    """Say whether some cache holds any of the file, or may do so for its own users."""
    kinds, tag, found = len(table.common.budgets), table.pairs[pair]["tag"], own_part(table, candidate) > 0
    for item in range(tag * kinds, (tag + 1) * kinds):
        found |= table.common.slices[item, candidate] > 0
    return bool(found)
