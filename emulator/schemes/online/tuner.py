"""The tuner gives the real caches the setting of a shadow that has lately sent clearly less than the others.

The shadows get every request. After each stretch of requests the tuner looks again: trials say what coding makes of
each shadow's misses, the shadows without coding say which half-lives are best, and the leader may change.

Say that the caches hold whole files, and 20 requests now wait together. A trial shows that XORs would halve the misses
of the shadow that holds a quarter of four times as many files. Once that shadow is two standard errors ahead, and has
saved more than the change would cost, the real caches take its setting.
"""

from collections.abc import Sequence
from itertools import count
from math import inf

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.slices import WHOLE
from emulator.kernels.arrays import Array, with_room
from emulator.schemes.base import company_window
from emulator.schemes.online import replay
from emulator.schemes.online.candidates import Candidates
from emulator.schemes.online.regions import REAL
from emulator.schemes.online.replay import RequestLog, Wait
from emulator.schemes.online.settings import COMBINED, COMMON, LIVES, OWN, OWN_LIVES, Life, Setting
from emulator.schemes.online.trial import RecentTraffic, clearly_best, try_coding

# A stretch is this part of all requests so far, within bounds.
_STRETCH, _SHORTEST, _LONGEST = 1 / 32, 64, 4096
# A shadow must be ahead by so many standard errors, if it differs in its half-life alone or otherwise.
_DOUBT_OF_A_LIFE, _DOUBT = 0.75, 2.0
# The price of a change is this part of the files that the new setting holds more of. Most changes come about as files
# are sent. But room that a cache's own files give up is emptied at once, and the more of it, the better those that go.
_PRICE_OF_EMPTYING, _PRICE = 0.25, 0.02
# A count of sendings must save this part of what a count of requests sends.
_PRICE_OF_SENDINGS = 0.04
# A half-life whose shadow is only this far behind is as good as the best.
_NEAR = 1.01
# A shadow this far behind the best has a trial only after every fourth stretch.
_FAR_BEHIND, _SELDOM = 1.05, 4


class Tuner:
    def __init__(self, grid: Grid, budgets: Array, max_wait: float, by_deadline: bool) -> None:
        self.candidates = Candidates(grid, budgets, [*OWN, *COMBINED, *COMMON])
        self._wait, numbers = Wait(max_wait, by_deadline), count(REAL + 1)
        self._own, self._combined, self._common = ([next(numbers) for _ in each] for each in (OWN, COMBINED, COMMON))
        self._leader = self._best_common = self._common[COMMON.index(Setting())]
        self._best_own = self._own[OWN.index(Setting(own=1.0))]
        self._traffic = RecentTraffic(np.array([each.share < WHOLE for each in self.candidates.settings]))
        self._sent_before = self.candidates.table.sent.copy()
        self.log = RequestLog(
            np.zeros(0, replay.REQUEST), np.zeros(0, np.int32), np.zeros(1, replay.CURSOR), self._wait
        )
        self._count = 0
        self._cursor = self.log.cursor[0]
        self._cursor["stretch_end"] = _SHORTEST
        self._stretch_start = self._stretches = 0
        self._is_warming = False

    @property
    def now(self) -> float:
        return float(self._cursor["now"])

    @property
    def codes_whole_files(self) -> bool:
        """This says whether it pays to XOR files that some caches hold whole and others not at all."""
        return bool(self._traffic.coded_over_plain[self._leader] < 1)

    def warm_up(self, times: Array, places: Array, kinds: Array, files: Array) -> None:
        """Learn from a warm-up, in which a change of leader is free. The real caches start as the leading shadow's."""
        self.learn(times, places, kinds, files)
        self.candidates.start_as(self._leader)

    def learn(self, times: Array, places: Array, kinds: Array, files: Array) -> None:
        """Learn from requests that came before the run. The real caches get the leader's setting, and stay empty."""
        self._is_warming = True
        self.note(times, places, kinds, files)
        self.replay_all()
        self._retune()
        self.candidates.table.windows[:], self._is_warming, self._count = replay.NO_WINDOW, False, 0
        for regions in (self.candidates.table.common, self.candidates.table.own):
            regions.items["next_sending"] = 0  # The run's clock starts anew.
        for field in ("served", "arrived", "received", "now"):
            self._cursor[field] = 0

    def note(self, times: Array, places: Array, kinds: Array, files: Array, first_serial: int = 0) -> None:
        first, self._count, end = self._count, self._count + len(times), first_serial + len(times)
        if self._count > len(self.log.requests) or end > len(self.log.pairs):
            requests, pairs = with_room(self.log.requests, self._count), with_room(self.log.pairs, end)
            self.log = self.log.replace(requests=requests, pairs=pairs)
        new = self.log.requests[first : self._count]
        # The modes reach one time by different sums, and its last bits must not sway a choice.
        new["at"], new["pair"] = times.round(7), self.candidates.pairs_of(places, kinds, files)
        self.log.pairs[first_serial:end] = new["pair"]

    def catch_up(self) -> None:
        """Give the shadows the requests that the server has received, and retune after each stretch."""
        while replay.replay_received(self.candidates.table, self.log):
            self._retune()

    def replay_all(self) -> None:
        """Replay all requests that have been noted, until the last is served."""
        self._cursor["received"] = self._count
        self.catch_up()
        replay.serve_until(self.candidates.table, self.log, inf)

    def sent_without_coding(self) -> Array:
        """Return the bytes that each shadow would have sent so far, had it coded nothing."""
        return np.asarray(self.candidates.table.sent[[replay.PLAIN, replay.CODABLE], REAL + 1 :].sum(axis=0))

    def _retune(self) -> None:
        candidates, traffic, replayed = self.candidates, self._traffic, int(self._cursor["replayed"])
        sent = candidates.table.sent.copy()
        traffic.add(sent - self._sent_before, (replayed - self._stretch_start) * self._trials())
        self._sent_before, self._stretch_start, self._stretches = sent, replayed, self._stretches + 1
        self._cursor["stretch_end"] = replayed + min(max(int(replayed * _STRETCH), _SHORTEST), _LONGEST)
        self._choose_lives()
        # The burden of proof is on any other setting than the simplest, and during a warm-up it stays there.
        leader = self._best_common
        if not self._is_warming:
            leader = clearly_best(traffic.bytes, [leader], self._leader, 0, self._price)
        self._leader = clearly_best(traffic.bytes, [self._best_own, *self._combined], leader, _DOUBT, self._price)
        candidates.change(REAL, candidates.settings[self._leader])

    def _choose_lives(self) -> None:
        settings = self.candidates.settings
        self._best_common = self._best_life(self._common, LIVES, self._best_common)
        self._best_own = self._best_life(self._own, OWN_LIVES, self._best_own)
        if self._leader in self._common:
            self._leader = self._best_common
        elif self._leader in self._own:
            self._leader = self._best_own
        # Each file that comes in goes plain, where it might have been coded. So shares do best with little turnover.
        roots, own_life = self._traffic.roots.sum(axis=0), settings[self._best_own].own_life
        near = (settings[each].life for each in self._common if roots[each] <= _NEAR * roots[self._best_common])
        longest = max(life for life in near if life.of_sendings == settings[self._best_common].life.of_sendings)
        for candidate in self._combined:
            life = longest if settings[candidate].share < WHOLE else settings[self._best_common].life
            self.candidates.change(candidate, settings[candidate]._replace(life=life, own_life=own_life))

    def _best_life(self, shadows: list[int], lives: Sequence[Life], present: int) -> int:
        """Sendings are fewer than requests, and so tell less. They are counted only where that is clearly better."""
        roots, of_sendings = (
            self._traffic.roots,
            {shadow: life.of_sendings for shadow, life in zip(shadows, lives, strict=True)},
        )
        alike, others = (
            [each for each in shadows if (of_sendings[each] == of_sendings[present]) == same] for same in (True, False)
        )
        best = clearly_best(roots, alike, present, _DOUBT_OF_A_LIFE)
        price = _PRICE_OF_SENDINGS * float(roots[:, best].sum()) * (not of_sendings[present])
        return clearly_best(roots, others, best, _DOUBT_OF_A_LIFE, lambda _: price)

    def _price(self, shadow: int) -> float:
        if self._is_warming:
            return 0.0
        emptied = self.candidates.settings[REAL].own - self.candidates.settings[shadow].own
        return max(_PRICE_OF_EMPTYING * emptied, _PRICE) * self.candidates.bytes_beyond(shadow)

    def _trials(self) -> Array:
        arrived = self.log.requests[: self._cursor["arrived"]]
        # The trial starts at the oldest request that the latest one could be coded with.
        together = arrived["pair"][np.searchsorted(arrived["at"], self.now - company_window(*self._wait)) :].copy()
        found, costs = np.zeros((2, len(self.candidates.settings))), self._traffic.bytes.sum(axis=0)
        for candidate in [self._best_common, self._best_own, *self._combined]:
            if costs[candidate] <= _FAR_BEHIND * costs[self._leader] or self._stretches % _SELDOM == 0:
                found[:, candidate] = try_coding(
                    self.candidates.table, candidate, together, self._wait.by_deadline, self._stretches
                )
        # The half-life has little bearing on what coding gains.
        found[:, self._common], found[:, self._own] = found[:, [self._best_common]], found[:, [self._best_own]]
        return found
