"""What the caches should hold, from the viewings so far. `weighted` asks once, and `online` again as viewers come."""

from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array, with_room
from emulator.schemes.titles.allocation import PLAIN, Allocation, Room
from emulator.schemes.titles.forecast import (
    Outlook,
    Viewings,
    best_half_life,
    outlook_for,
    recent_shares,
    retention,
    steady_shares,
)
from emulator.schemes.titles.tuning import UNSEEN, best_setting, moments_in
from emulator.video import Video

_ROW = np.dtype(
    [
        ("at", float),
        ("cache", int),
        ("kind", int),
        ("title", int),
        ("watched", float),
        ("skipped", float),
        ("rank", int),
    ]
)
_STILL_WATCHING = np.inf
# A review goes through all blocks and viewings, so there is one for each viewing only while those are few.
_WORK_FOR_A_VIEWING = 20_000
_FEWEST_BETWEEN_TUNINGS, _MOST_BETWEEN_TUNINGS = 16, 500
_RANKINGS_OF_THE_PAST, _MOST_TRIED = 8, 20_000
# A known title that no one has watched gets room only if some is left over.
_LEAST_SHARE = 1e-15
# A popularity that is given counts as so many viewings.
_WEIGHT_OF_A_LAW = 10**6


class Knowledge(NamedTuple):
    """`Knowledge` is all that placement may go by: `past` viewings, each one's `kinds` of cache, and the time `now`.

    A viewing that is not over by `now` counts only so far. `expected` is a popularity that was given. Only the first
    `known` titles may be cached before they have been watched.
    """

    past: Viewings
    kinds: Array
    now: float
    expected: Array | None
    known: int


class Learner:
    """A `Learner` turns past viewings into an `allocation`, which says what each kind of cache should hold.

    If it `follows` the demand, it notices when a title rises or fades. Unless it `codes`, it holds only whole segments.
    """

    def __init__(self, room: Room, video: Video, knowledge: Knowledge, follows: bool, codes: bool) -> None:
        self._room, self._video, self._follows, self._codes = room, video, follows, codes
        past, kinds, now, self._expected, self._known = knowledge
        self._count, self._rows = len(past.times), np.zeros(len(past.times), _ROW)
        for name, column in zip(
            _ROW.names or (), (past.times, past.caches, kinds, past.titles, past.watched, past.skipped), strict=False
        ):
            self._rows[name] = column
        self._lengths = room.segments.title_sizes * video.seconds_a_byte
        self._rows["watched"][past.times + past.watched > now] = _STILL_WATCHING
        self._choose_half_life()
        self._rank_the_past()
        self.setting, self._next_tuning, self._next_review = PLAIN, 0, 0
        self.allocation = self._review(now, None)

    def note_start(
        self, now: float, cache: int, kind: int, title: int, skipped: float
    ) -> tuple[int, Allocation | None]:
        """Return the viewing's row, and a new allocation if it is time for one."""
        row, self._rows = self._count, with_room(self._rows, self._count + 1)
        self._rows[row], self._count = (now, cache, kind, title, _STILL_WATCHING, skipped, self._ranks[title]), row + 1
        if self._count < self._next_review:
            return row, None
        self.allocation = self._review(now, self.allocation)
        return row, self.allocation

    def note_stop(self, row: int, played: int) -> None:
        own = self._rows[row]
        own["watched"] = min(played * self._video.segment, self._lengths[own["title"]] - own["skipped"])

    def _review(self, now: float, earlier: Allocation | None) -> Allocation:
        if self._count >= self._next_half_life:
            self._choose_half_life()
        rows, shares = self._rows[: self._count], self._shares(self._count)
        self._ranks, is_tuning = self._ranks_by(shares), self._count >= self._next_tuning
        shares[: self._known] += _LEAST_SHARE
        if is_tuning:
            past = self._viewings(now)
            self._retention = retention(past, self._room.blocks.edges, self._video)
        outlook = self.outlook = outlook_for(shares, rows["at"], self._retention, self._room.blocks, self._video)
        if is_tuning:
            self._tune(past, outlook)
        self._next_review = (
            self._count + 1 + (int(np.count_nonzero(outlook.demand)) + self._count // 8) // _WORK_FOR_A_VIEWING
        )
        return self._room.allocate(outlook, self.setting, earlier)

    def _tune(self, past: Viewings, outlook: Outlook) -> None:
        """A viewing is tried with the title that now has the rank that its own had before it was counted.

        With its own title, it would be tried on caches that were chosen for it.
        """
        rows, by_rank = self._rows[: self._count], np.append(np.argsort(-outlook.titles, kind="stable"), UNSEEN)
        watching = int((rows["watched"] == _STILL_WATCHING).sum())
        longest = max(_MOST_BETWEEN_TUNINGS, 3 * watching)
        self._next_tuning = self._count + max(_FEWEST_BETWEEN_TUNINGS, min(self._count // 4, longest))
        if self._codes:
            sample = moments_in(past, rows["kind"], by_rank[rows["rank"]], self._first_tried(), self._video)
            self.setting = best_setting(self._room, outlook, sample, self._video)

    def _choose_half_life(self) -> None:
        """Tastes may drift too slowly to show in any one title's counts."""
        titles, sizes = self._rows["title"][: self._count], self._room.segments.title_sizes
        is_learned = self._follows and self._expected is None
        self._half_life = best_half_life(titles, sizes, self._room.usual) if is_learned else None
        self._next_half_life = self._count + max(_FEWEST_BETWEEN_TUNINGS, self._count // 8)

    def _first_tried(self) -> int:
        return max(self._count // 2, self._count - _MOST_TRIED)

    def _rank_the_past(self) -> None:
        rows, first = self._rows, self._first_tried()
        for start in np.unique(np.linspace(first, self._count, _RANKINGS_OF_THE_PAST + 1).astype(int)[:-1]).tolist():
            ranked = slice(0 if start == first else start, None)
            rows["rank"][ranked] = self._ranks_by(self._shares(start))[rows["title"][ranked]]

    def _shares(self, count: int) -> Array:
        """Return each title's share of the coming viewings, by the first `count` of the past ones."""
        titles = self._rows["title"][:count]
        shares = steady_shares(titles, len(self._lengths), self._half_life)
        if self._expected is not None:
            own_weight = self._follows * count / (count + _WEIGHT_OF_A_LAW)
            shares = own_weight * shares + (1 - own_weight) * self._expected
        return recent_shares(titles, shares) if self._follows else shares

    def _ranks_by(self, shares: Array) -> Array:
        """Ties go by the salts, since the titles' numbers tell of the whole warm-up. One with no share is UNSEEN."""
        ranks = np.empty(len(shares), np.int64)
        ranks[np.lexsort((self._room.segments.salts, -shares))] = np.arange(len(shares))
        return np.where(shares > 0, ranks, UNSEEN)

    def _viewings(self, now: float) -> Viewings:
        rows = self._rows[: self._count]
        rest, is_over = self._lengths[rows["title"]] - rows["skipped"], rows["watched"] != _STILL_WATCHING
        watched = np.where(is_over, rows["watched"], np.minimum(now - rows["at"], rest))
        gave_up = is_over & (watched < rest - 1e-6)
        return Viewings(rows["at"], rows["cache"], rows["title"], watched, rows["skipped"], gave_up)
