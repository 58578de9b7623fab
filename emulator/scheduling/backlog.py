"""A round by deadline: complete the requests whose wait is up, and help the waiting ones on the way."""

from typing import NamedTuple

import numpy as np

from emulator.coding.grid import Cut, Grid, mix_lengths, piece_lengths, row_lengths
from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import below, level_of
from emulator.kernels.borrowed import Borrowed, by_address
from emulator.kernels.jit import helper, inner, int64, kernel
from emulator.kernels.ordered import first_at_least, sorted_unique, starts_of
from emulator.scheduling import output
from emulator.scheduling.allowance import Allowance, allowance_for, allows, fall_due, spend
from emulator.scheduling.output import GREEDY, RoundBuffer, all_terms, ones, open_round
from emulator.scheduling.queue import NO_ONE, RequestQueue, wanting
from emulator.schemes.decentralized.greedy import greedy_for_due
from emulator.schemes.decentralized.holdings import Dense, Holdings, needs_of, words_for

# This is far more than the requests that can be partly served at once. Were all taken, some pieces would go twice.
_SLOTS = 4096


class Backlog(Borrowed):
    """The backlog has a slot for each request that has had packets, but not yet all that it needs."""

    cut: Cut
    had: Array  # For each slot, a set bit marks a piece that its request has of its own file.
    owners: Array  # This has each slot's serial.
    allowance: Allowance


def backlog_for(grid: Grid, within_uncoded: bool) -> Backlog:
    """With `within_uncoded`, the rounds never send more in all than these caches would without coding."""
    had = np.zeros((_SLOTS, -(-grid.pieces // 64)), np.uint64)
    allowance = allowance_for(len(grid.sizes) * within_uncoded)
    return Backlog(grid.cut, had, np.full(_SLOTS, NO_ONE), allowance)


class Due(NamedTuple):
    """`reach` has the requests that a round may help, in rising order, and the `first` so many of them are due."""

    first: int
    reach: Array
    holdings: Holdings  # This is what the caches of those in reach hold.
    files: Array  # These are the files of the due requests, in rising order.
    dense: list[Dense]  # For each of those files, this would complete all who wait for it.


class _CodedRound(NamedTuple):
    """A round of XORs lists only the requests that gain from it, so an audit learns of a request no sooner."""

    counts: Array
    terms: Array
    helped: Array
    complete: Array
    needs: Array  # For each request in reach, a set bit marks a piece that it still lacks after the round.
    before: Array  # This counts the pieces that each lacked before.
    gain: int


@kernel
def serve_due(buffer: RoundBuffer, waiting: RequestQueue, backlog: Backlog, due: Due, versions: Array) -> int:
    """Write the round for the due requests, and return the bytes that its XORs save over sending their terms apart.

    Only policies call this. It is a kernel so that it is compiled once for all of them.
    """
    due = by_address(due)
    cut, coded = backlog.cut, _coded_round(waiting, backlog, due)
    size, crowd = row_lengths(starts_of(coded.counts), coded.terms, cut).sum(), wanting(waiting, due.files)
    if _is_allowed(waiting, backlog, due, coded, size) and not _is_dense_better(due, coded, crowd):
        _remember(waiting, backlog, due, coded.needs, coded.before)
        open_round(buffer, waiting, GREEDY, coded.helped, coded.complete, versions)
        output.put_no_orders(buffer)
        output.put_xors(buffer, coded.counts, coded.terms)
        spend(backlog.allowance, size)
        return int(piece_lengths(coded.terms, cut).sum() - size)
    open_round(buffer, waiting, output.DENSE, sorted_unique(crowd), ones(len(crowd)), versions)
    output.put_no_orders(buffer)
    spend(backlog.allowance, _put_dense(buffer, cut, due))
    return 0


@inner
def _coded_round(waiting: RequestQueue, backlog: Backlog, due: Due) -> _CodedRound:
    holdings, reach, words = due.holdings, due.reach, backlog.had.shape[1]
    for user, serial in enumerate(reach):
        slot, group = waiting.rows[serial]["slot"], holdings.group_of[user]
        for word in range(words_for(holdings.filled[group]) if backlog.owners[slot] == serial else 0):
            holdings.pieces[user, holdings.starts[group] + word] |= backlog.had[slot, word]
    needs, before = needs_of(holdings, words), np.empty(len(reach), np.int64)
    for user in range(len(reach)):
        before[user] = level_of(needs, user)
    counts, terms = greedy_for_due(holdings, needs, due.first, backlog.cut.pieces)
    helped, complete, listed, gain = np.empty(len(reach), np.int64), np.empty(len(reach), np.int64), 0, 0
    for user, serial in enumerate(reach):
        left = level_of(needs, user)
        if left < before[user] or not left:
            helped[listed], complete[listed], listed, gain = serial, not left, listed + 1, gain + before[user] - left
    return _CodedRound(counts, terms, helped[:listed], complete[:listed], needs, before, gain)


@inner
def _is_dense_better(due: Due, coded: _CodedRound, crowd: Array) -> bool:
    """For a crowd on one file, dense combinations complete everyone and may do more per packet."""
    packets = gain = 0
    for dense in due.dense:
        packets += dense.packets
    for serial in crowd:
        at = first_at_least(due.reach, serial)
        gain += coded.before[at] if at < len(due.reach) and due.reach[at] == serial else packets // len(due.files)
    return bool(gain * len(coded.counts) > coded.gain * packets)


@inner
def _is_allowed(waiting: RequestQueue, backlog: Backlog, due: Due, coded: _CodedRound, size: int) -> bool:
    if not len(backlog.allowance.debts):
        return True
    for serial in due.reach[: due.first]:
        file = waiting.rows[serial]["file"]
        uncoded = due.dense[first_at_least(due.files, file)].packets * backlog.cut.widths[file]
        fall_due(backlog.allowance, waiting, serial, min(backlog.cut.sizes[file], uncoded))
    return allows(backlog.allowance, waiting, size, coded.helped, coded.complete)


@inner
def _put_dense(buffer: RoundBuffer, cut: Cut, due: Due) -> int:
    """Write dense combinations of the due files, and return their bytes."""
    inputs = all_terms(due.files, cut.filled, cut.pieces)
    sizes = np.array([size for dense in due.dense for size in dense.sizes])
    known = np.array([count for dense in due.dense for count in dense.known])
    output.put_empty(buffer, 2)
    for column in (ones(len(inputs)), inputs, sizes, known):
        output.put(buffer, column)
    return int(mix_lengths(piece_lengths(inputs, cut), sizes, known).sum())


@helper
def _remember(waiting: RequestQueue, backlog: Backlog, due: Due, needs: Array, before: Array) -> None:
    for user, serial in enumerate(due.reach):
        if 0 < level_of(needs, user) < before[user]:
            slot, filled = _slot_for(waiting, backlog, serial), due.holdings.filled[due.holdings.group_of[user]]
            for word in range(words_for(filled)):
                backlog.had[slot, word] = below(filled - 64 * word) & ~needs[user, word]


@helper
def _slot_for(waiting: RequestQueue, backlog: Backlog, serial: int) -> int:
    """Return the request's own slot, or else the first whose owner is no longer coded for."""
    if backlog.owners[waiting.rows[serial]["slot"]] != serial:
        slot = 0
        while slot < _SLOTS - 1 and backlog.owners[slot] != NO_ONE and waiting.rows[backlog.owners[slot]]["may_code"]:
            slot += 1
        backlog.owners[slot], waiting.rows[serial]["slot"] = serial, slot
    return int64(waiting.rows[serial]["slot"])
