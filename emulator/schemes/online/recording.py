"""What `online` did over a run, for the report."""

import numpy as np

from emulator.coding.slices import WHOLE
from emulator.kernels.arrays import Array
from emulator.schemes.cache_history import CacheHistory, Choice, Room, thinned
from emulator.schemes.online.regions import REAL
from emulator.schemes.online.tuner import Tuner


class HistoryRecorder:
    """The history goes by the room that the server books, which is never less than what a cache holds."""

    def __init__(self, tuner: Tuner, caches: int) -> None:
        self._tuner, self._candidates = tuner, tuner.candidates
        self._sent_before = tuner.sent_without_coding()
        # These have the regions of the caches that have joined, and each one's region and kind as a row.
        self._joined: set[int] = set()
        self._columns = np.empty((caches, 2), np.int64)
        self.has_kind = np.zeros(len(self._candidates.table.common.budgets), np.bool_)
        self._rooms: list[Room] = []

    @property
    def joined(self) -> Array:
        return self._columns[: len(self._joined)]

    def join(self, region: int, kind: int) -> None:
        if region not in self._joined:
            self._columns[len(self._joined)], self.has_kind[kind] = (region, kind), True
            self._joined.add(region)
        if not self._rooms:
            self.note_room()

    def note_room(self) -> None:
        (regions, kinds), common, own = self.joined.T, self._candidates.table.common, self._candidates.table.own
        whole = common.items[common.slices[:, REAL] == WHOLE]
        in_whole = np.bincount(whole["region"], whole["size"], len(common.budgets))[kinds].sum()
        in_shares = common.heaps["used"][kinds, REAL].sum() - in_whole
        parts = (in_whole, in_shares, own.heaps["used"][regions, REAL].sum())
        room = max(1.0, common.budgets[kinds].sum(dtype=np.float64))
        self._rooms.append(Room(round(self._tuner.now, 6), *(round(float(part / room), 4) for part in parts)))

    def finished(self, fullest: int, saved_by_xors: int) -> CacheHistory:
        if self._joined:
            self.note_room()
        setting, sent = self._candidates.settings[REAL], self._tuner.sent_without_coding() - self._sent_before
        has_shares = setting.share < WHOLE
        chosen = Choice(
            own=float(setting.own),
            share=setting.share / WHOLE if has_shares else None,
            whole_from=setting.whole_from if has_shares else None,
            half_life=setting.life.half_life if setting.own < 1 else None,
            own_half_life=setting.own_life.half_life if setting.own else None,
            counts_sendings=(setting.own < 1 and setting.life.of_sendings)
            or (setting.own > 0 and setting.own_life.of_sendings),
        )
        return CacheHistory(chosen, thinned(self._rooms), fullest, int(sent.min()), saved_by_xors)
