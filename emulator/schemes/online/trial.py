"""What coding makes of the sendings that a shadow could code. No formula knows, so the latest requests are planned."""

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
