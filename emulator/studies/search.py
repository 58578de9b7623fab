"""Finding the least that will do, with few runs. The search only asks for runs, and is told how they went.

The values that it may try are the rungs of a *ladder*: round numbers at most 2% apart, from the hardest to serve to
the easiest. It ends on two neighbours, of which the harder fails and the easier meets the limit. Say a link of
500 Mbit/s meets it, with a peak load of 190. The search tries 172, a little under the peak. Viewers stall there, and
how much they do shows about how much wider the link must be.

It follows one contender, the best at the start. At the end, all others try the rung that has failed. If one meets the
limit there, the search goes on with that one.
"""

from bisect import bisect_left
from collections.abc import Generator, Iterable, Sequence
from itertools import zip_longest
from math import copysign, exp, log, log1p, sqrt
from typing import NamedTuple

from emulator.results.service import Service

_ROUND_NUMBERS = (*range(100, 200, 2), *range(200, 250, 4), *range(250, 500, 5), *range(500, 1000, 10))
# A run on a link that is far too narrow is slow, since stalled viewers pile up. So no step there is longer than this.
_LONGEST_STEP = 6.0
# The buffers ride out a short peak, so a link may be somewhat narrower than that. A full one does not show its peak.
_BELOW_THE_PEAK, _FULL, _GUESSES = 0.9, 0.99, 6
# Stalls need not fall steadily, so this share of an answer is tried too. The other is for the chart.
_CHECKED, _FOR_THE_CHART = 0.9, 1.1
_AS_GOOD = 1.02


class Trial(NamedTuple):
    contender: str
    value: float
    repeat: int = 1


class Outcome(NamedTuple):
    """A trial that was refused or broke off has no `service`."""

    service: Service | None
    reason: str | None


# A search yields the trials that it waits for.
Steps = Generator[list[Trial], None, None]


def round_numbers(least: float, most: float) -> list[float]:
    """
    >>> round_numbers(9.7, 10.5)
    [9.7, 9.8, 9.9, 10.0, 10.2, 10.4, 10.5]
    """
    numbers = (float(f"{digits}e{power}") for power in range(-9, 16) for digits in _ROUND_NUMBERS)
    return sorted({least, most, *(each for each in numbers if least < each < most)})


class Goal(NamedTuple):
    """The search begins at the rung nearest to `start`. The link has this `bandwidth`, unless the ladder has that.

    To lower the load by 1%, the value must change by about `leverage` percent.
    """

    ladder: Sequence[float]
    start: float
    limit: float
    leverage: float
    bandwidth: float | None

    def measure(self, service: Service) -> float:
        return (service.wait_p95 or 0.0) if service.stalled is None else service.stalled

    def is_met_by(self, service: Service | None) -> bool:
        return service is not None and not service.failed and self.measure(service) <= self.limit

    def eased(self, rung: int, by: float) -> int:
        """Return the rung that is about so many times easier."""
        if self.ladder[0] < self.ladder[-1]:
            return min(bisect_left(self.ladder, self.ladder[rung] * by - 1e-9), len(self.ladder) - 1)
        return min(bisect_left(self.ladder, -self.ladder[rung] / by - 1e-9, key=float.__neg__), len(self.ladder) - 1)

    def guess(self, tried: Sequence[tuple[int, Service | None]]) -> int | None:
        """Guess where the answer is, from the last trial, or from a line through the two nearest to the limit."""
        rung, service = tried[-1]
        if service is None or not self.ladder[rung]:
            return None
        known = [
            (own, at) for at, each in tried if each and self.ladder[at] and (own := self._excess(each)) is not None
        ]
        leverage = self.leverage
        if (by := self._excess(service)) is None:
            if (busiest := (service.peak or 0.0) / (self.bandwidth or self.ladder[rung])) > _FULL:
                return None
            by = log(max(_BELOW_THE_PEAK * busiest, 1e-9))
        elif len(known) > 1:
            (by, rung), (other, other_rung) = sorted(known, key=lambda pair: abs(pair[0]))[:2]
            apart = copysign(log(self.ladder[other_rung] / self.ladder[rung]), other_rung - rung)
            leverage = apart / (by - other) if (by - other) * apart > 0 else leverage
        return self.eased(rung, exp(min(max(leverage * by, -log(_LONGEST_STEP)), log(_LONGEST_STEP))))

    def _excess(self, service: Service) -> float | None:
        """This is about the logarithm of how much wider the link would have to be. No stalls at all do not tell."""
        if not (measure := self.measure(service)):
            return None
        return log(measure / self.limit) if service.stalled is None else log1p(sqrt(measure)) - log1p(sqrt(self.limit))


class Search:
    """`outcomes` gains each trial before the search goes on. `rungs` gains each repeat's answer.

    An answer past the ladder's end means that no value will do. The later repeats keep to the `best` of the first,
    unless the contenders are given `hindsight`.
    """

    def __init__(
        self, goal: Goal, contenders: Sequence[str], repeats: int, outcomes: dict[Trial, Outcome], hindsight: bool
    ) -> None:
        self._goal, self._contenders, self._repeats, self._outcomes = goal, contenders, repeats, outcomes
        self._hindsight = hindsight
        self.best: str | None = None
        self.rungs: dict[int, int] = {}

    def steps(self) -> Steps:
        goal = self._goal
        rung = min(range(len(goal.ladder)), key=lambda each: abs(goal.ladder[each] - goal.start))
        yield [self._trial(each, rung) for each in self._contenders]
        # A scheme that is refused at the start may still run with a smaller load.
        able = [each for each in self._contenders if self._service(each, rung)] or list(self._contenders)
        yield from self._settle(self._best_at(rung, able), able, 1, rung)
        assert self.best is not None
        rung, able = min(self.rungs[1], len(goal.ladder) - 1), able if self._hindsight else [self.best]
        others = [self._settle(self.best, able, repeat, rung) for repeat in range(2, self._repeats + 1)]
        yield from _together([*others, [[self._trial(self.best, goal.eased(rung, _FOR_THE_CHART))]]])

    def _settle(self, best: str, able: Sequence[str], repeat: int, rung: int) -> Steps:
        goal = self._goal
        while (rung := (yield from self._least(best, repeat, rung))) > 0:
            near = min(goal.eased(min(rung, len(goal.ladder) - 1), _CHECKED if repeat == 1 else 1), rung - 1)
            yield [self._trial(best, near, repeat), *(self._trial(each, rung - 1, repeat) for each in able)]
            if self._meets(best, near, repeat):
                rung = near
            elif better := [each for each in able if self._meets(each, rung - 1, repeat)]:
                best, able, rung = self._best_at(rung - 1, better, repeat), better, rung - 1
            else:
                break
        self.best, self.rungs[repeat] = self.best or best, rung

    def _least(self, contender: str, repeat: int, rung: int) -> Generator[list[Trial], None, int]:
        """Where guesses do not end the search, it goes on by doubling steps, and then halves what is left."""
        goal, fails, meets, tried = self._goal, -1, len(self._goal.ladder), []
        guesses, blind_steps = 0, 0
        while True:
            yield [self._trial(contender, rung, repeat)]
            tried.append((rung, self._service(contender, rung, repeat)))
            is_met = self._meets(contender, rung, repeat)
            fails, meets = (fails, rung) if is_met else (rung, meets)
            if meets - fails == 1:
                return meets
            if guesses < _GUESSES and (guess := goal.guess(tried)) is not None:
                guesses, rung = guesses + 1, min(max(guess, fails + 1), meets - 1)
                continue
            blind_steps += 1
            if is_met:
                rung = max(rung - 2**blind_steps, min(goal.eased(rung, 1 / _LONGEST_STEP), rung - 1))
            else:
                rung = min(rung + 2**blind_steps, len(goal.ladder) - 1)
            rung = rung if fails < rung < meets else (fails + meets) // 2

    def _best_at(self, rung: int, contenders: Sequence[str], repeat: int = 1) -> str:
        """Of those that meet the limit, the best sends least. Where they are about as good, the first is taken."""
        served = {each: service for each in contenders if (service := self._service(each, rung, repeat))}
        costs = {each: float(own.sent) for each, own in served.items() if self._goal.is_met_by(own)}
        costs = costs or {each: self._goal.measure(own) for each, own in served.items()}
        return next((each for each, cost in costs.items() if cost <= _AS_GOOD * min(costs.values())), contenders[0])

    def _trial(self, contender: str, rung: int, repeat: int = 1) -> Trial:
        return Trial(contender, self._goal.ladder[rung], repeat)

    def _service(self, contender: str, rung: int, repeat: int = 1) -> Service | None:
        return self._outcomes[self._trial(contender, rung, repeat)].service

    def _meets(self, contender: str, rung: int, repeat: int = 1) -> bool:
        return self._goal.is_met_by(self._service(contender, rung, repeat))


def _together(searches: Iterable[Iterable[list[Trial]]]) -> Steps:
    for waited_for in zip_longest(*searches, fillvalue=[]):
        yield [trial for trials in waited_for for trial in trials]
