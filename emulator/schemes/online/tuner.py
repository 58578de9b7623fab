"""The tuner gives the real caches the setting of a shadow that has lately sent clearly less than the others.

The shadows get every request. After each stretch of requests the tuner looks again: trials say what coding makes of
each shadow's misses, the shadows without coding say which half-lives are best, and the leader may change.

Say that the caches hold whole files, and 20 requests now wait together. A trial shows that XORs would halve the misses
of the shadow that holds a quarter of four times as many files. Once that shadow is two standard errors ahead, and has
saved more than the change would cost, the real caches take its setting.
"""

from itertools import count
from math import inf

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.slices import WHOLE
from emulator.kernels.arrays import Array, with_room
from emulator.schemes.base import company_window
from emulator.schemes.online.candidates import Players
from emulator.schemes.online.recent_traffic import Standings, clearly_best
from emulator.schemes.online.regions import REAL
from emulator.schemes.online.replay import CODABLE, CURSOR, NO_WINDOW, PLAIN, REQUEST, Noted, Wait, play_on, serve_until
from emulator.schemes.online.settings import COMBINED, COMMON, OWN, Setting
from emulator.schemes.online.trial import try_coding

# A stretch is this part of all requests so far, within bounds.
_STRETCH, _SHORTEST, _LONGEST = 1 / 32, 64, 4096
# A shadow must be ahead by so many standard errors, if it differs in its half-life alone or otherwise.
_DOUBT_OF_A_LIFE, _DOUBT = 0.75, 2.0
# The price of a change is this part of the files that the new setting holds more of. Most changes come about as files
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
        self.noted, self._count = Noted(np.zeros(0, REQUEST), np.zeros(1, CURSOR), self._wait), 0
        self._cursor = self.noted.cursor[0]
        self._cursor["stretch_end"] = _SHORTEST
        self._stretch_start = self._stretches = 0
        self._is_warming = False

    @property
    def now(self) -> float:
        return float(self._cursor["now"])

    @property
    def codes_whole_files(self) -> bool:
        """This says whether it pays to XOR files that some caches hold whole and others not at all."""
        return bool(self._standings.coded_over_plain[self._leader] < 1)

    def warm_up(self, times: Array, places: Array, kinds: Array, files: Array) -> None:
        """Learn from a warm-up, in which a change of leader is free. The real caches start as the leading shadow's."""
        self.learn(times, places, kinds, files)
        self.players.start_as(self._leader)

    def learn(self, times: Array, places: Array, kinds: Array, files: Array) -> None:
        """Learn from requests that came before the run. The real caches get the leader's setting, and stay empty."""
        self._is_warming = True
        self.note(times, places, kinds, files)
        self.play_all()
        self._take_stock()
        self.players.table.windows[:], self._is_warming, self._count = NO_WINDOW, False, 0
        for field in ("served", "arrived", "received", "now"):
            self._cursor[field] = 0

    def note(self, times: Array, places: Array, kinds: Array, files: Array) -> None:
        first, self._count = self._count, self._count + len(times)
        self.noted = self.noted._replace(requests=with_room(self.noted.requests, self._count))
        new = self.noted.requests[first : self._count]
        # The modes reach one time by different sums, and its last bits must not sway a choice.
        new["at"], new["pair"] = times.round(7), self.players.pairs_of(places, kinds, files)

    def catch_up(self) -> None:
        """Replay the requests that the server has received."""
        while play_on(self.players.table, self.noted):
            self._take_stock()

    def play_all(self) -> None:
        """Replay all requests that have been noted, until the last is served."""
        self._cursor["received"] = self._count
        self.catch_up()
        serve_until(self.players.table, self.noted, inf)

    def sent_without_coding(self) -> Array:
        """Return the bytes that each shadow would have sent so far, had it coded nothing."""
        return np.asarray(self.players.table.sent[[PLAIN, CODABLE], REAL + 1 :].sum(axis=0))

    def _take_stock(self) -> None:
        players, standings, played = self.players, self._standings, int(self._cursor["played"])
        sent = players.table.sent.copy()
        standings.add(sent - self._sent_before, (played - self._stretch_start) * self._trials())
        self._sent_before, self._stretch_start, self._stretches = sent, played, self._stretches + 1
        self._cursor["stretch_end"] = played + min(max(int(played * _STRETCH), _SHORTEST), _LONGEST)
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
        arrived = self.noted.requests[: self._cursor["arrived"]]
        # The trial starts at the oldest request that the latest one could be coded with.
        together = arrived["pair"][np.searchsorted(arrived["at"], self.now - company_window(*self._wait)) :].copy()
        found, costs = np.zeros((2, len(self.players.settings))), self._standings.bytes.sum(axis=0)
        for player in [self._best_common, self._best_own, *self._combined]:
            if costs[player] <= _FAR_BEHIND * costs[self._leader] or self._stretches % _SELDOM == 0:
                found[:, player] = try_coding(
                    self.players.table, player, together, self._wait.by_deadline, self._stretches
                )
        # The half-life has little bearing on what coding gains.
        found[:, self._common], found[:, self._own] = found[:, [self._best_common]], found[:, [self._best_own]]
        return found
