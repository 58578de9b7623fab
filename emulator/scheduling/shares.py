"""What the random caches of waiting requests hold. Each draw is remembered, since the next round needs most again."""

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.borrowed import Borrowed
from emulator.kernels.draws import draw, draw_below
from emulator.kernels.jit import helper, inner
from emulator.kernels.machine import copy_bytes
from emulator.kernels.ordered import grouped
from emulator.scheduling.queue import RequestQueue, files_of, kind_of
from emulator.schemes.decentralized.holdings import Holdings, blank_holdings, words_for
from emulator.schemes.decentralized.placement import Placement, draw_share

_MOST_REMEMBERED, _MOST_WORDS = 1 << 15, 1 << 22
# A remembered share starts with its cache's seed, and one more than its file.
_SEED, _FILE, _SHARE = range(3)
# Requests of one cache get copies of one row. They find each other in a hash table of this size.
_MOST_CACHES = 128


class Shares(Borrowed):
    filled: Array  # [file]
    salts: Array  # [file]
    quotas: Array  # [kind, file]
    remembered: Array  # [a hash of a cache and a file]


def shares_in(placement: Placement) -> Shares:
    """Each thread needs its own `Shares`, since drawing writes to it."""
    count = min(_MOST_REMEMBERED, 1 << (_MOST_WORDS // placement.words).bit_length() - 1)
    remembered = np.zeros((count, _SHARE + placement.words), np.uint64)
    return Shares(placement.grid.filled, placement.salts, placement.quotas, remembered)


@inner
def holdings_for(waiting: RequestQueue, shares: Shares, serials: Array) -> Holdings:
    files, group_of = grouped(files_of(waiting, serials))
    holdings = blank_holdings(files, group_of, shares.filled)
    latest = np.zeros(_MOST_CACHES, np.int64)
    for user, serial in enumerate(serials):
        seed = waiting.rows[serial]["cache"]
        slot = draw_below(seed, 0, _MOST_CACHES)
        earlier, latest[slot] = latest[slot], user
        if earlier < user and waiting.rows[serials[earlier]]["cache"] == seed:
            rows = holdings.pieces
            copy_bytes(np.int64(rows[user].ctypes.data), np.int64(rows[earlier].ctypes.data), rows.strides[0])
        else:
            _fill_in(holdings, user, shares, seed, kind_of(waiting, serial))
    return holdings


@helper
def _fill_in(holdings: Holdings, user: int, shares: Shares, seed: int, kind: int) -> None:
    remembered, first_row, own, one = shares.remembered, draw(seed, 0), holdings.pieces[user], np.uint64(1)
    for group in range(np.uint64(len(holdings.files))):
        file, first = holdings.files[group], np.uint64(holdings.starts[group])
        row = (first_row + np.uint64(file)) & np.uint64(len(remembered) - 1)
        words = np.uint64(holdings.starts[group + one]) - first
        if remembered[row, _SEED] != np.uint64(seed) or remembered[row, _FILE] != np.uint64(file + 1):
            _draw_anew(shares, remembered[row], seed, kind, file)
        if words == one:  # This usual case is much quicker without a loop.
            own[first] = remembered[row, _SHARE]
        else:
            for word in range(words):
                own[first + word] = remembered[row, np.uint64(_SHARE) + word]


@inner
def _draw_anew(shares: Shares, row: Array, seed: int, kind: int, file: int) -> None:
    row[_SEED], row[_FILE] = seed, file + 1
    for word in range(words_for(shares.filled[file])):
        row[_SHARE + word] = 0
    draw_share(row[_SHARE:], seed, shares.salts[file], shares.filled[file], shares.quotas[kind, file])
