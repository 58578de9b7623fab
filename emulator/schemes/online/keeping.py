"""What `online` did over a run, for the report."""

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.rows import Array, Rows
from emulator.coding.slices import WHOLE
from emulator.schemes.course import Choice, Course, Room
from emulator.schemes.online.shelves import REAL
from emulator.schemes.online.tuner import Tuner

_MOST_ROOMS = 200


class CourseKeeper:
    """It goes by the room that the server books, which is never less than what a cache holds."""

    def __init__(self, tuner: Tuner, caches: int) -> None:
        self._tuner, self._players = tuner, tuner.players
        self._sent_before = tuner.sent_without_coding()
        # The shelves of the caches that have joined, and each one's shelf and kind as columns.
        self._joined: set[int] = set()
        self._columns = np.empty((2, caches), np.int64)
        self._has_kind = np.zeros(len(self._players.table.common.budgets), np.bool_)
        self._rooms: list[Room] = []
        self._fullest = self._saved_by_xors = 0

    def join(self, shelf: int, kind: int) -> None:
        if shelf not in self._joined:
            self._columns[:, len(self._joined)], self._has_kind[kind] = (shelf, kind), True
            self._joined.add(shelf)
        if not self._rooms:
            self.note_room()

    def note_fullest(self) -> None:
        (shelves, kinds), (common, own) = self._caches(), self._players.table[:2]
        if self._players.settings[REAL].own:
            used = common.heaps["used"][kinds, REAL] + own.heaps["used"][shelves, REAL]
        else:
            used = common.heaps["used"][self._has_kind, REAL]
        self._fullest = max(self._fullest, int(used.max()))

    def note_packets(self, grid: Grid, xors: Rows) -> None:
        self._saved_by_xors += int(grid.locate(xors.terms, grid.sizes)[1].sum() - grid.row_lengths(xors).sum())

    def note_room(self) -> None:
        (shelves, kinds), (common, own) = self._caches(), self._players.table[:2]
        whole = common.items[common.nodes["slices"][:, REAL] == WHOLE]
        in_whole = np.bincount(whole["shelf"], whole["size"], len(common.budgets))[kinds].sum()
        in_shares = common.heaps["used"][kinds, REAL].sum() - in_whole
        parts = (in_whole, in_shares, own.heaps["used"][shelves, REAL].sum())
        room = max(1.0, common.budgets[kinds].sum(dtype=np.float64))
        self._rooms.append(Room(round(self._tuner.now, 6), *(round(float(part / room), 4) for part in parts)))

    def finished(self) -> Course:
        if self._joined:
            self.note_room()
        setting, sent = self._players.settings[REAL], self._tuner.sent_without_coding() - self._sent_before
        has_shares = setting.share < WHOLE
        chosen = Choice(
            own=float(setting.own),
            share=setting.share / WHOLE if has_shares else None,
            whole_from=setting.whole_from if has_shares else None,
            half_life=setting.life if setting.own < 1 else None,
            own_half_life=setting.own_life if setting.own else None,
        )
        kept = np.unique(np.linspace(0, len(self._rooms) - 1, min(len(self._rooms), _MOST_ROOMS)).astype(int))
        return Course(chosen, [self._rooms[i] for i in kept], self._fullest, int(sent.min()), self._saved_by_xors)

    def _caches(self) -> Array:
        return self._columns[:, : len(self._joined)]
