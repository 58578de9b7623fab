"""What each shadow has lately sent, and whether one is clearly ahead of another."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from emulator.kernels.arrays import Array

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
