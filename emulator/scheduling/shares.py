"""What the random caches of waiting requests hold. Each draw is remembered, since the next round needs most again."""

from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.draws import draw
from emulator.kernels.jit import helper, inner
from emulator.kernels.ordered import grouped
from emulator.scheduling.queue import RequestQueue, files_of, kind_of
from emulator.schemes.decentralized.holdings import Holdings, blank_holdings
from emulator.schemes.decentralized.placement import Placement, draw_share

_MOST_REMEMBERED, _MOST_WORDS = 1 << 15, 1 << 22
# A remembered share starts with its cache's seed, and one more than its file.
_SEED, _FILE, _SHARE = range(3)


class Shares(NamedTuple):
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
    for user, serial in enumerate(serials):
        _fill_in(holdings, user, shares, waiting.rows[serial]["cache"], kind_of(waiting, serial))
    return holdings


@helper
def _fill_in(holdings: Holdings, user: int, shares: Shares, seed: int, kind: int) -> None:
    remembered, first_row = shares.remembered, draw(seed, 0)
    for group, file in enumerate(holdings.files):
        row = (first_row + np.uint64(file)) & np.uint64(len(remembered) - 1)
        first, words = holdings.starts[group], holdings.starts[group + 1] - holdings.starts[group]
        if remembered[row, _SEED] != np.uint64(seed) or remembered[row, _FILE] != np.uint64(file + 1):
            remembered[row, _SEED], remembered[row, _FILE] = seed, file + 1
            for word in range(words):
                remembered[row, _SHARE + word] = 0
            draw_share(
                remembered[row, _SHARE:], seed, shares.salts[file], shares.filled[file], shares.quotas[kind, file]
            )
        word = 0
        while word < words:  # A for loop would be vectorised, which slows the usual case of one word.
            holdings.pieces[user, first + word], word = remembered[row, _SHARE + word], word + 1
