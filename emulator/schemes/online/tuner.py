"""Which setting the real caches go by: that of a shadow that has lately sent clearly less than the others.

The shadows get every request. After each stretch of requests the tuner takes stock: trials say what coding makes of
each shadow's misses, the plain shadows say which half-lives are best, and the leader may change.
"""

from itertools import count
from math import inf

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.rows import Array
from emulator.coding.slices import WHOLE
from emulator.schemes.base import company_window
from emulator.schemes.online.players import Players
from emulator.schemes.online.playing import CODABLE, NO_WINDOW, PLAIN, REQUEST, Wait, play
from emulator.schemes.online.settings import COMBINED, COMMON, OWN, Setting
from emulator.schemes.online.shelves import REAL
from emulator.schemes.online.standings import Standings, clearly_best
from emulator.schemes.online.trial import try_coding

# It takes stock after a stretch of requests: this part of all so far, within bounds.
_STRETCH, _SHORTEST, _LONGEST = 1 / 32, 64, 4096
# The standard errors by which a shadow must be ahead, if it differs in its half-life alone or otherwise.
_DOUBT_OF_A_LIFE, _DOUBT = 0.75, 2.0
# The price of a change, as a part of the files that the new setting holds more of. Most changes come about as files
# are sent. But room that a cache's own files give up is emptied at once, and the more of it, the better those that go.
_PRICE_OF_EMPTYING, _PRICE = 0.25, 0.02
# A half-life whose shadow is only this far behind is as good as the best.
_NEAR = 1.01
# A shadow this far behind the best has a trial only after every fourth stretch.
_FAR_BEHIND, _SELDOM = 1.05, 4


class Tuner:
    def __init__(self, grid: Grid, budgets: Array, max_wait: float, by_deadline: bool) -> None:
        self.players = Players(grid, budgets, [*OWN, *COMBINED, *COMMON])
        self._wait, numbers = Wait(max_wait, by_deadline), count(REAL + 1)
        self._own, self._combined, self._common = ([next(numbers) for _ in each] for each in (OWN, COMBINED, COMMON))
        self._leader = self._best_common = self._common[COMMON.index(Setting())]
        self._best_own = self._own[OWN.index(Setting(own=1.0))]
        self._standings = Standings(np.array([each.share < WHOLE for each in self.players.settings]))
        self._sent_before = self.players.table.sent.copy()
        # The latest requests: in turn those that the shadows have served, those that wait there, and new ones.
        self._requests, self._served, self._arrived, self._noted = np.zeros(0, REQUEST), 0, 0, 0
        self._played = self._stretch_start = self._stretches = 0
        self._is_warming = False
        self.now = 0.0

    @property
    def codes_whole_files(self) -> bool:
        """Whether it pays to XOR files that some caches hold whole and others not at all."""
        return bool(self._standings.coded_over_plain[self._leader] < 1)

    def warm_up(self, times: Array, places: Array, kinds: Array, files: Array) -> None:
        """The real caches then start as the leading shadow's, and until then a change of leader has no price."""
        self._is_warming = True
        for at, *request in zip(times.tolist(), places.tolist(), kinds.tolist(), files.tolist(), strict=True):
            self.note(at, self.players.pair_of(*request))
        self.catch_up()
        self._play(self._noted, until=inf)
        self._take_stock()
        self.players.start_as(self._leader)
        self.players.table.windows[:], self._is_warming, self.now = NO_WINDOW, False, 0.0
        self._served = self._arrived = self._noted = 0

    def note(self, at: float, pair: int) -> None:
        if self._noted == len(self._requests):
            self._make_room()
        # The modes reach one time by different sums, and its last bits must not sway a choice.
        self._requests[self._noted] = round(at, 7), pair, 0
        self._noted += 1

    def catch_up(self) -> bool:
        """Play the requests that have been noted. Returns whether it has taken stock."""
        stretches = self._stretches
        while self._arrived < self._noted:
            stretch_end = self._stretch_start + min(max(int(self._stretch_start * _STRETCH), _SHORTEST), _LONGEST)
            end = min(self._noted, self._arrived + stretch_end - self._played)
            self.now = self._requests["at"].item(end - 1)
            self._play(end, until=self.now)
            if self._played == stretch_end:
                self._take_stock()
        return self._stretches > stretches

    def sent_without_coding(self) -> Array:
        """By each shadow so far."""
        return np.asarray(self.players.table.sent[[PLAIN, CODABLE], REAL + 1 :].sum(axis=0))

    def _play(self, end: int, until: float) -> None:
        requests, first_new = self._requests[self._served : end], self._arrived - self._served
        self._served += play(self.players.table, requests, first_new, self._played, self._wait, until)
        self._played, self._arrived = self._played + end - self._arrived, end

    def _first_in_company(self) -> int:
        """The oldest request that the latest one could be coded with."""
        since = self.now - company_window(*self._wait)
        return int(np.searchsorted(self._requests["at"][: self._arrived], since))

    def _make_room(self) -> None:
        old = min(self._served, self._first_in_company())
        self._requests = np.append(self._requests[old:], np.zeros(_LONGEST + self._noted - old, REQUEST))
        self._served, self._arrived, self._noted = self._served - old, self._arrived - old, self._noted - old

    def _take_stock(self) -> None:
        players, standings = self.players, self._standings
        sent = players.table.sent.copy()
        standings.add(sent - self._sent_before, (self._played - self._stretch_start) * self._trials())
        self._sent_before, self._stretch_start, self._stretches = sent, self._played, self._stretches + 1
        self._choose_lives()
        # The burden of proof is on any other setting than the simplest, and during a warm-up it stays there.
        leader = self._best_common
        if not self._is_warming:
            leader = clearly_best(standings.bytes, [leader], self._leader, 0, self._price)
        self._leader = clearly_best(standings.bytes, [self._best_own, *self._combined], leader, _DOUBT, self._price)
        players.change(REAL, players.settings[self._leader])

    def _choose_lives(self) -> None:
        settings = self.players.settings
        self._best_common = clearly_best(self._standings.roots, self._common, self._best_common, _DOUBT_OF_A_LIFE)
        self._best_own = clearly_best(self._standings.roots, self._own, self._best_own, _DOUBT_OF_A_LIFE)
        if self._leader in self._common:
            self._leader = self._best_common
        elif self._leader in self._own:
            self._leader = self._best_own
        # Each file that comes in goes plain, where it might have been coded. So shares do best with little turnover.
        roots, own_life = self._standings.roots.sum(axis=0), settings[self._best_own].own_life
        longest = max(settings[each].life for each in self._common if roots[each] <= _NEAR * roots[self._best_common])
        for player in self._combined:
            life = longest if settings[player].share < WHOLE else settings[self._best_common].life
            self.players.change(player, settings[player]._replace(life=life, own_life=own_life))

    def _price(self, shadow: int) -> float:
        if self._is_warming:
            return 0.0
        emptied = self.players.settings[REAL].own - self.players.settings[shadow].own
        return max(_PRICE_OF_EMPTYING * emptied, _PRICE) * self.players.bytes_beyond(shadow)

    def _trials(self) -> Array:
        together = self._requests["pair"][self._first_in_company() : self._arrived].copy()
        found, costs = np.zeros((2, len(self.players.settings))), self._standings.bytes.sum(axis=0)
        for player in [self._best_common, self._best_own, *self._combined]:
            if costs[player] <= _FAR_BEHIND * costs[self._leader] or self._stretches % _SELDOM == 0:
                found[:, player] = try_coding(
                    self.players.table, player, together, self._wait.by_deadline, self._stretches
                )
        # The half-life has little bearing on it.
        found[:, self._common], found[:, self._own] = found[:, [self._best_common]], found[:, [self._best_own]]
        return found
