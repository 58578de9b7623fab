"""Batches of many users with few pieces, for `adaptive`, planned in compiled code and on all threads.

Greedy delivery nearly always wins there, and the floors show it. Where they do not, the batch is left to the scheme.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from emulator.coding.columns import FIRST_LAYER, PER_LAYER, SERIALS, column
from emulator.coding.grid import Cut, row_lengths
from emulator.coding.rows import Rows
from emulator.kernels.arrays import Array
from emulator.kernels.jit import inner, kernel
from emulator.kernels.ordered import first_occurrences, grouped, sorted_unique, starts_of
from emulator.kernels.threads import start_map, thread_count
from emulator.request_table import RequestTable
from emulator.scheduling import output
from emulator.scheduling.batch import Batch
from emulator.scheduling.output import DONE, GREEDY, RoundBuffer, Written, blank_buffer, written
from emulator.scheduling.policy import HoldRule, Stretch
from emulator.scheduling.queue import RequestQueue
from emulator.scheduling.shares import Shares, holdings_for, shares_in
from emulator.schemes.decentralized.adaptive import beats_the_others
from emulator.schemes.decentralized.balanced import has_many_users
from emulator.schemes.decentralized.greedy import greedy_for_due
from emulator.schemes.decentralized.holdings import needs_of, words_for
from emulator.schemes.decentralized.scheme import Decentralized, dense_floor

_WIDTH = FIRST_LAYER + PER_LAYER


class CompiledBatch(Batch):
    """`CompiledBatch` serves only private caches of one size."""

    def __init__(self, scheme: Decentralized, requests: RequestTable, rule: HoldRule) -> None:
        super().__init__(scheme, requests, rule)
        self._cut, self._shares = scheme.grids[0].cut, [shares_in(scheme.placement) for _ in range(thread_count())]

    def precompile(self) -> None:
        _, times, methods, starts, values = self._advance()
        _plan(self._waiting, self._shares[0], self._cut, times, methods, starts, values)

    def _stretches(self) -> Iterator[Stretch]:
        """The threads plan one stretch while the caller deals with the one before."""
        ready: list[Stretch] = []
        for stretch in super()._stretches():
            count = min(len(self._shares), len(stretch.times))
            edges = pairwise(len(stretch.times) * part // count for part in range(count + 1))
            planning = start_map(lambda job: self._planned(*job), [(stretch, *each) for each in enumerate(edges)])
            yield from ready
            ready = list(planning)
        yield from ready

    def _planned(self, stretch: Stretch, thread: int, span: tuple[int, int]) -> Stretch:
        own, starts = slice(*span), stretch.columns.starts[span[0] * _WIDTH : span[1] * _WIDTH + 1]
        rounds = stretch.times[own], stretch.methods[own], starts, stretch.columns.terms
        _, times, methods, starts, values = _plan(self._waiting, self._shares[thread], self._cut, *rounds)
        return Stretch(times, methods, Rows(starts, values))


@kernel
def _plan(
    waiting: RequestQueue, shares: Shares, cut: Cut, times: Array, methods: Array, starts: Array, values: Array
) -> Written:
    """Return the same rounds, with a greedy plan for each batch where that is sure to be the best."""
    buffer = blank_buffer()
    for number, method in enumerate(methods):
        batch = column(starts, values, number * _WIDTH + SERIALS)
        is_planned = method == output.BATCH and _put_greedy(buffer, waiting, shares, cut, batch)
        buffer.times.append(times[number])
        buffer.methods.append(GREEDY if is_planned else method)
        for own in range(number * _WIDTH, 0 if is_planned else (number + 1) * _WIDTH):
            output.put(buffer, column(starts, values, own))
    return written(buffer, DONE)


@inner
def _put_greedy(buffer: RoundBuffer, waiting: RequestQueue, shares: Shares, cut: Cut, batch: Array) -> bool:
    """Write the batch's greedy round if it is sure to be the best delivery, and return whether it was."""
    listed, distinct = _by_cache(waiting, batch)
    if not has_many_users(len(distinct), cut.pieces):
        return False
    holdings = holdings_for(waiting, shares, distinct)
    counts, terms = greedy_for_due(holdings, needs_of(holdings, words_for(cut.pieces)), len(distinct), cut.pieces)
    size = row_lengths(starts_of(counts), terms, cut).sum()
    if size > dense_floor(holdings.files, shares.quotas[0], cut) or not beats_the_others(holdings, cut, size):
        return False
    output.put_listings(buffer, waiting, listed, output.ones(len(listed)), output.no_versions())
    output.put_no_orders(buffer)
    output.put_xors(buffer, counts, terms)
    return True


@inner
def _by_cache(waiting: RequestQueue, batch: Array) -> tuple[Array, Array]:
    """Return all requests in `BatchPlanner`'s order, and one request for each pair of a cache and a file."""
    count, keys = len(batch), np.empty(len(batch), np.int64)
    for i, serial in enumerate(batch):
        keys[i] = waiting.rows[serial]["cache"]
    caches = grouped(keys)[1]
    for i in range(count):
        keys[i] = caches[i] * count + i
    listed = sorted_unique(keys)
    for i, key in enumerate(listed):
        listed[i] = batch[key % count]
        keys[i] = waiting.rows[listed[i]]["file"] * count + key // count
    distinct = first_occurrences(keys)
    for i, position in enumerate(distinct):
        distinct[i] = listed[position]
    return listed, distinct
