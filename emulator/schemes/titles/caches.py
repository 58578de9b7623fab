"""All caches of a run with viewers, as the server knows them."""

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import bits
from emulator.schemes.titles.allocation import Allocation, Room
from emulator.schemes.titles.learner import Learner
from emulator.schemes.titles.shelves import aim_at, shelves_for

_CACHES_AT_ONCE = 64


class TitleCaches:
    """The caches start with this `allocation`, and a `learner` moves them on. `kinds` has each place's."""

    def __init__(self, room: Room, kinds: Array, allocation: Allocation, learner: Learner | None = None) -> None:
        self.room, self.segments, self.kinds, self.learner = room, room.segments, kinds, learner
        self.shelves, self._first = shelves_for(room, allocation), allocation
        # This says whether any cache has been meant to hold a share.
        self.codes = self._has_shares(allocation)
        self._rows: dict[int, int] = {}
        # These are the fewest bytes that each kind has had free, whenever a viewing has stopped.
        self._least_rooms = self.shelves.rooms.copy()

    def largest(self, places: Array) -> int:
        return int((self.room.budgets - self._least_rooms)[self.kinds[places]].max(initial=0))

    def held_bytes(self, place: int) -> int:
        return int(self.room.budgets[self.kinds[place]] - self.shelves.rooms[self.kinds[place]])

    def hits(self, place: int, title: int) -> Array:
        """Mark the title's segments that this cache holds whole."""
        return np.asarray(self.shelves.levels[self.kinds[place], self.segments.of_title(title)] == self.segments.pieces)

    def note_start(self, now: float, serial: int, place: int, title: int, skipped: float) -> None:
        if self.learner:
            self._rows[serial], allocation = self.learner.note_start(now, place, self.kinds.item(place), title, skipped)
            if allocation:
                aim_at(self.shelves, allocation)
                self.codes |= self._has_shares(allocation)

    def note_stop(self, serial: int, played: int) -> None:
        if self.learner:
            np.minimum(self._least_rooms, self.shelves.rooms, out=self._least_rooms)
            self.learner.note_stop(self._rows.pop(serial), played)

    def placed_once(self, places: Array) -> int:
        """Count the bytes that fill these caches at the start, if a piece that several hold is broadcast once."""
        segments, blocks, (levels, ends, _) = self.segments, self.room.blocks, self._first
        kinds, held = np.unique(self.kinds[places]), np.flatnonzero(levels.any(axis=0))
        counts = ((ends - blocks.starts[:-1]) * (levels > 0))[kinds][:, held].max(axis=0, initial=0)
        anywhere = np.zeros((len(held), -(-segments.pieces // 64)), np.uint64)
        pieces = np.zeros(len(held), np.int64)
        for first in range(0, len(places), _CACHES_AT_ONCE):
            some, open_ = places[first : first + _CACHES_AT_ONCE], np.flatnonzero(pieces < segments.pieces)
            words = segments.held_words(some, blocks.titles[held[open_]], levels[:, held[open_]][self.kinds[some]])
            anywhere[open_] |= np.bitwise_or.reduce(words, axis=0)
            pieces[open_] = bits(anywhere[open_]).sum(axis=1)
        return int(np.minimum(counts * np.minimum(pieces * segments.width, segments.size), blocks.sizes[held]).sum())

    def _has_shares(self, allocation: Allocation) -> bool:
        return bool(((allocation.levels > 0) & (allocation.levels < self.segments.pieces)).any())
