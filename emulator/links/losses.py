"""Which datagrams a user loses."""

from collections.abc import Iterable
from itertools import accumulate

import numpy as np

from emulator.kernels.arrays import Array
from emulator.wire.datagram import Shards, interleaved


class Losses:
    """Losses are independent, or with `burst` they follow the Gilbert model, in runs of that mean length."""

    def __init__(self, loss: float, burst: float | None, generator: np.random.Generator) -> None:
        self._loss, self._burst, self._generator = loss, burst, generator
        self._losing = bool(generator.random() < loss)

    def heard(self, count: int) -> Array:
        """Draw whether each of the next `count` datagrams arrives."""
        if self._burst is None or self._loss in (0, 1):
            return self._generator.random(count) >= self._loss
        recovery = 1 / self._burst
        onset = min(1.0, recovery * self._loss / (1 - self._loss))
        runs, drawn = [], 0
        # Run lengths are geometric, so the one in progress can be drawn afresh at each call.
        while drawn <= count:
            losing = np.tile([self._losing, not self._losing], 1 + int(count * onset))
            lengths = np.minimum(self._generator.geometric(np.where(losing, recovery, onset)), count + 1)
            runs.append(np.repeat(losing, lengths))
            drawn += len(runs[-1])
        lost = np.concatenate(runs)
        self._losing = bool(lost[count])
        return ~lost[:count]

    def filter(self, sent: Iterable[Shards]) -> list[Shards]:
        blocks = list(sent)
        starts = [0, *accumulate(len(each.bodies) for each in blocks)]
        arrives = self.heard(starts[-1])
        if self._burst is not None and blocks:  # A run of losses falls on datagrams in the order that they were sent.
            arrives[interleaved(np.diff(starts))] = arrives.copy()
        heard = arrives.tobytes()
        return [each.only(heard[starts[i] : starts[i + 1]]) for i, each in enumerate(blocks)]
