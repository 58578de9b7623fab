"""What each shadow has lately sent, and what coding makes of that. No formula knows, so some requests are planned."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from emulator.coding.grid import Grid
from emulator.kernels.arrays import Array
from emulator.schemes.decentralized.greedy import greedy
from emulator.schemes.decentralized.holdings import holdings_of
from emulator.schemes.groups import Groups
from emulator.schemes.online.holdings import Askers, first_slices, pieces_held
from emulator.schemes.online.replay import Table, codable

_MOST_PIECES, _MOST_REQUESTS = 64, 128
_SCATTER, _PRIME = 40_503, 65_537
# What a term adds to the headers. By deadline a request is listed in many rounds, which is part of it.
_TERM_BYTES, _TERM_BYTES_BY_DEADLINE = 2, 5


class Trial(NamedTuple):
    """A `Trial` has the bytes for each request, with coding and without."""

    coded: float
    plain: float


def try_coding(table: Table, candidate: int, pairs: Array, by_deadline: bool, seed: int) -> Trial:
    """Plan the requests in `pairs`, which wait together. Of too many, the `seed` picks some."""
    pairs = pairs[codable(table, candidate, pairs)]
    if not len(pairs):
        return Trial(0.0, 0.0)
    pairs = np.unique(pairs)
    if len(pairs) > _MOST_REQUESTS:  # The sample is by file, since those who want the same one gain less from coding.
        scattered = (table.pairs["tag"][pairs] + np.int64(seed)) * _SCATTER % _PRIME
        pairs = pairs[np.argsort(scattered, kind="stable")[:_MOST_REQUESTS]]
    tags, wanted = np.unique(table.pairs["tag"][pairs], return_inverse=True)
    groups, caches = Groups(wanted), table.own.items["region"][pairs].astype(np.int64)
    grid = Grid(table.own.items["size"][pairs[groups.leaders]], min(table.own.pieces, _MOST_PIECES))
    askers = Askers(caches, table.pairs["kind"][pairs].astype(np.int64), caches)
    holds = pieces_held(table, candidate, first_slices(0, grid.pieces), askers, tags.astype(np.int64), grid.filled)
    held = np.bitwise_count(holds[np.arange(len(pairs)), wanted, 0]).astype(np.int64)
    lacking = grid.filled - np.minimum.reduceat(held[groups.members], groups.starts[:-1])
    plain = int(np.minimum(lacking * grid.widths, grid.sizes).sum())
    packets = greedy(holdings_of(groups, holds, grid.filled), grid.pieces)
    terms = len(packets.terms) * table.own.pieces / grid.pieces
    header = terms * (_TERM_BYTES_BY_DEADLINE if by_deadline else _TERM_BYTES)
    return Trial((min(int(grid.row_lengths(packets).sum()), plain) + header) / len(pairs), plain / len(pairs))


# A stretch of requests counts half after this many later ones, and is forgotten after six times as many.
_HALF_LIFE = 8
# Trials err, so only this much of the saving that they promise is believed.
_BELIEVED = 0.9


class RecentTraffic:
    """`bytes` and `roots` have a row for each stretch, already faded, and a column for each candidate.

    `must_code` says which candidates hold shares. The others send uncoded where that is cheaper.
    """

    def __init__(self, must_code: Array) -> None:
        self._must_code = must_code
        self._stretches: deque[Array] = deque(maxlen=6 * _HALF_LIFE)
        self.bytes = self.roots = np.zeros((1, len(must_code)))
        self.coded_over_plain = np.ones(len(must_code))

    def add(self, sent: Array, tried: Array) -> None:
        """Add a stretch: each candidate's rows of `Table.sent`, and its trial's bytes with and without coding."""
        self._stretches.appendleft(np.concatenate([sent, tried]))
        weights = 0.5 ** (np.arange(len(self._stretches)) / _HALF_LIFE)
        plain, codable, self.roots, tried_coded, tried_plain = np.stack(self._stretches, axis=1) * weights[:, None]
        promised, without = (tried_plain - tried_coded).sum(axis=0), tried_plain.sum(axis=0)
        self.coded_over_plain = 1 - _BELIEVED * promised / np.where(without > 0, without, np.inf)
        ratios = np.where(self._must_code, self.coded_over_plain, np.minimum(self.coded_over_plain, 1))
        self.bytes = plain + codable * ratios


def clearly_best(
    sent: Array, candidates: Sequence[int], present: int, doubt: float, price: Callable[[int], float] = lambda _: 0.0
) -> int:
    """Of the candidates `doubt` standard errors ahead of `present`, return the best after its `price`."""
    saved = sent[:, [present]] - sent[:, candidates]
    totals, errors = saved.sum(axis=0), np.sqrt((saved**2).sum(axis=0))
    gains = {candidates[i]: totals[i] - price(candidates[i]) for i in np.flatnonzero(totals > doubt * errors).tolist()}
    return max([present, *gains], key=lambda candidate: gains.get(candidate, 0.0))
