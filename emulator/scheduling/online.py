"""The two policies for caches that follow the demand.

When a request is due, its file goes out plain if no cache holds any of it, or if some caches are to take more of it.
That serves all who wait for it, and the round carries the caches' update. The policy then codes what is still due.

Only what may be coded joins a batch. Any other miss opens a window for its file, as a plain cache's would.
"""

import numpy as np

from emulator.cache_id import CacheId
from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper, inner, int64, kernel
from emulator.kernels.ordered import first_at_least, joined, sorted_unique, unique_in_order
from emulator.request_table import RequestTable
from emulator.scheduling import output, queue
from emulator.scheduling.backlog import Backlog, Due, backlog_for, serve_due
from emulator.scheduling.output import DONE, PAUSED, RETUNE, RoundBuffer, Written, blank_buffer, is_full, written
from emulator.scheduling.policy import HoldRule, Policy
from emulator.scheduling.queue import AGAIN, ASK, CODABLE, HELD, HITS, LOSE, REDO, RequestQueue
from emulator.scheduling.rounds import Round
from emulator.schemes.base import MOST_HELPED
from emulator.schemes.decentralized.holdings import dense_for
from emulator.schemes.online import real
from emulator.schemes.online.real import RealCaches
from emulator.schemes.online.replay import RequestLog, replay_received
from emulator.schemes.online.scheme import Online

_ONE_LAYER = 1


class OnlinePolicy(Policy):
    def __init__(self, scheme: Online, requests: RequestTable, rule: HoldRule) -> None:
        super().__init__(scheme, requests, rule)
        self._scheme, self._by_deadline = scheme, rule.by_deadline
        self._backlog = backlog_for(scheme.grid, within_uncoded=False)

    def add(self, serial: int, at: float, cache: CacheId, file: int) -> None:
        super().add(serial, at, cache, file)
        self._note(slice(serial, serial + 1), np.array([at]))

    def foresee(self, events: Array) -> None:
        super().foresee(events)
        self._note(slice(len(self._requests)), events["at"][events["what"] == ASK])

    def lose(self, cache: CacheId, serials: list[int]) -> None:
        self._news += [(0.0, cache.place, LOSE), *((0.0, serial, REDO) for serial in serials)]
        self._open.update(serials)
        self._is_urgent = True

    def _note(self, rows: slice, times: Array) -> None:
        self._scheme.note(times, self._requests.place[rows], self._requests.file[rows], rows.start or 0)

    def _plan(self, batch: Array) -> list[Round]:
        return [each._replace(versioning=self._scheme.for_coded(each.plans[0])) for each in super()._plan(batch)]

    def _advance(self) -> Written:
        rounds = _advance(self._waiting, *self._scheme.for_kernels(), self._backlog, self._by_deadline)
        if rounds[0] == RETUNE:
            self._scheme.retune()
        return rounds


@kernel
def _advance(
    waiting: RequestQueue, caches: RealCaches, log: RequestLog, backlog: Backlog, by_deadline: bool
) -> Written:
    """The kernel pauses after a batch, which Python has to plan before the caches change again."""
    buffer = blank_buffer()
    while not is_full(buffer):
        _take_events(waiting, caches, log)
        if queue.length(waiting, AGAIN):
            _send_plain(buffer, waiting, backlog, caches, queue.all_of(waiting, AGAIN), False)
        if queue.length(waiting, HITS):
            _answer_hits(buffer, waiting, caches, log)
        if queue.length(waiting, HELD) and queue.wait_has_ended(waiting, _waits_since(waiting, by_deadline)):
            if replay_received(caches.table, log):
                return written(buffer, RETUNE)
            if _serve_plain(buffer, waiting, backlog, caches, log, _falling_due(waiting, by_deadline)):
                versions = np.full(1, caches.facts[0]["version"])
                if not by_deadline:
                    output.put_bare_round(
                        buffer, waiting, output.BATCH, queue.all_of(waiting, CODABLE), versions, _ONE_LAYER
                    )
                    break
                due = _due_by_deadline(waiting, caches, log)
                caches.facts[0]["saved_by_xors"] += serve_due(buffer, waiting, backlog, due, versions)
        if not queue.next_instant(waiting, _waits_since(waiting, by_deadline)):
            return written(buffer, DONE)
    return written(buffer, PAUSED)


@inner
def _take_events(waiting: RequestQueue, caches: RealCaches, log: RequestLog) -> None:
    time = waiting.time[0]
    for event in waiting.events[time["taken"] : time["arrived"]]:
        serial, what = int64(event["of"]), event["what"]
        if what == ASK:
            waiting.rows[serial]["at"] = queue.received_at(waiting, event["at"])
            log.cursor[0]["received"] += 1
            _accept(waiting, caches, serial, int64(log.pairs[serial]))
        elif what == LOSE:
            caches.places[event["of"]]["lost"] = True
        elif what == REDO and waiting.rows[serial]["chain"] == HELD:
            queue.keep_plain(waiting, serial)
        else:
            queue.release(waiting, serial)
            if what == REDO:
                queue.append(waiting, AGAIN, serial)
    time["taken"] = time["arrived"]


@helper
def _accept(waiting: RequestQueue, caches: RealCaches, serial: int, pair: int) -> None:
    if real.covers(caches, pair):
        queue.append(waiting, HITS, serial)
        return
    queue.hold(waiting, serial)
    if not real.may_code(caches, pair):
        queue.keep_plain(waiting, serial)


@helper
def _waits_since(waiting: RequestQueue, by_deadline: bool) -> float:
    if by_deadline or not queue.length(waiting, CODABLE):
        return queue.oldest_at(waiting)
    return float(min(queue.oldest_at(waiting), waiting.time[0]["opened_at"]))


@inner
def _pairs(log: RequestLog, serials: Array) -> Array:
    pairs = np.empty(len(serials), np.int64)
    for i, serial in enumerate(serials):
        pairs[i] = log.pairs[serial]
    return pairs


@inner
def _marked(values: Array, marks: Array, wanted: int) -> Array:
    room, count = np.empty_like(values), 0
    for i, value in enumerate(values):
        if marks[i] == wanted:
            room[count], count = value, count + 1
    return room[:count]


@inner
def _answer_hits(buffer: RoundBuffer, waiting: RequestQueue, caches: RealCaches, log: RequestLog) -> None:
    """A file that was just sent may still be on its way to the cache. The other hits must not wait for it."""
    hits = queue.all_of(waiting, HITS)
    needs = _pairs(log, hits)
    for i, pair in enumerate(needs):
        needs[i] = real.covered_since(caches, pair)
    for version in sorted_unique(needs):
        output.put_bare_round(
            buffer, waiting, output.FROM_CACHE, _marked(hits, needs, version), np.full(1, version), _ONE_LAYER
        )


@inner
def _falling_due(waiting: RequestQueue, by_deadline: bool) -> Array:
    """Return all held requests for the files that are due, file by file."""
    due = queue.first_of(waiting, HELD, queue.overdue(waiting))
    if not by_deadline and queue.wait_has_ended(waiting, waiting.time[0]["opened_at"]):
        due = joined(due, queue.all_of(waiting, CODABLE))
    return queue.wanting(waiting, unique_in_order(queue.files_of(waiting, due)))


@inner
def _serve_plain(
    buffer: RoundBuffer, waiting: RequestQueue, backlog: Backlog, caches: RealCaches, log: RequestLog, serials: Array
) -> bool:
    """Send uncoded those requests that must be, and return whether some are left to be coded."""
    is_plain = np.empty(len(serials), np.bool_)
    for i, serial in enumerate(serials):
        is_plain[i] = not waiting.rows[serial]["may_code"]
    gains = real.to_send_plain(caches, _pairs(log, serials), is_plain)
    plain = _marked(serials, is_plain, 1)
    if len(plain):
        _send_plain(buffer, waiting, backlog, caches, plain, gains)
    return len(plain) < len(serials)


@inner
def _send_plain(
    buffer: RoundBuffer, waiting: RequestQueue, backlog: Backlog, caches: RealCaches, serials: Array, gains: bool
) -> None:
    """An uncoded round can be decoded with any version of any cache."""
    versions = np.zeros(1 + gains, np.int64)
    if gains:
        versions[1] = caches.facts[0]["version"] + 1
    output.open_round(buffer, waiting, output.PLAIN, serials, output.ones(len(serials)), versions)
    if gains:
        for column in real.next_update(caches):
            output.put(buffer, column)
    else:
        output.put_no_orders(buffer)
    terms = output.all_terms(sorted_unique(queue.files_of(waiting, serials)), backlog.cut.filled, backlog.cut.pieces)
    output.put_xors(buffer, output.ones(len(terms)), terms)


@inner
def _due_by_deadline(waiting: RequestQueue, caches: RealCaches, log: RequestLog) -> Due:
    """All who want a due file are in reach, however late they came, since without coding they would get it too."""
    count = queue.overdue(waiting)
    reach = queue.first_of(waiting, CODABLE, count + MOST_HELPED)
    files = sorted_unique(queue.files_of(waiting, reach[:count]))
    crowds = [queue.all_of(waiting, queue.chain_of(file)) for file in files]
    dense = [dense_for(real.holdings_for(caches, _pairs(log, crowd)), 0) for crowd in crowds]
    if len(reach) < queue.length(waiting, CODABLE):
        wanting = sorted_unique(queue.wanting(waiting, files))
        reach = joined(reach, wanting[first_at_least(wanting, reach[-1] + 1) :][:MOST_HELPED])
    return Due(count, reach, real.holdings_for(caches, _pairs(log, reach)), files, dense)
