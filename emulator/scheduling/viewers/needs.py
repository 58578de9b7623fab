"""When the segments that gateways need are sent. It is the rule of `coded_rounds.py`, for segments of any size.

A round goes just in time for the earliest need, and takes along all that is due within one segment's time after it.
So it has the next segment of every viewer, and the round after it comes a segment later. What a player already waits
for goes at once. A newcomer's next segments go by themselves too, for as long as they would hurry the rounds much.
"""

from collections import defaultdict
from collections.abc import Hashable
from math import inf
from typing import Generic, NamedTuple, TypeVar

Key = TypeVar("Key", bound=Hashable)

# The rounds' period is the longest segment's time, within these bounds.
_SHORTEST_PERIOD, _LONGEST_PERIOD = 2.0, 10.0
# A viewer's segment after the next is a period later, give or take its player's jitter, and must not join the round.
_JITTER = 0.1
# A round goes in turns, so that a start need not wait for all of it. One cache's viewers cannot be coded with each
# other, so little is lost if a turn has only so many bytes for each cache. The other bounds are for the planner.
_BYTES_FOR_A_CACHE, _MOST_BYTES, _MOST_MEMBERS = 1 << 22, 1 << 30, 256


class Need(NamedTuple):
    """A `segment` of `size` bytes plays for `length` seconds. If a player waits for it, it `is_urgent`."""

    due: float
    length: float
    is_urgent: bool
    cache: Hashable
    segment: Hashable
    size: int


class _Next(NamedTuple, Generic[Key]):
    """These `members` go `at` some time. If they are a regular round, the one after it has the `next_deadline`."""

    at: float
    members: list[Key]
    next_deadline: float | None = None


class Needs(Generic[Key]):
    def __init__(self, bandwidth: float) -> None:
        self._bandwidth, self._next_deadline = bandwidth, -inf
        self._waiting: dict[Key, Need] = {}
        # These are the members of the present round whose turn has not come.
        self._rest: set[Key] = set()
        # `_cost` is a regular round's payload over its segments' bytes, and `_size` has those of the latest turn.
        self._cost, self._size = 1.0, 0
        self._next: _Next[Key] | None = None

    def put(self, key: Key, need: Need) -> None:
        self._waiting[key], self._next = need, None

    def remove(self, key: Key) -> None:
        self._rest.discard(key)
        if self._waiting.pop(key, None):
            self._next = None

    @property
    def next_round_at(self) -> float:
        self._next = self._next or self._plan()
        return self._next.at

    def take_turn(self) -> list[Key]:
        """Take out the needs that go next. All who need one of their segments join, however much later that is."""
        _, members, next_deadline = self._next or self._plan()
        turn, self._size = self._first_turn(members), 0
        if next_deadline is not None:
            self._next_deadline, self._rest, self._size = next_deadline, set(members), sum(each.size for each in turn)
        segments = {need.segment for need in turn}
        taken = [key for key, need in self._waiting.items() if need.segment in segments]
        for key in taken:
            self.remove(key)
        return taken

    def note_payload(self, payload: int) -> None:
        """Learn what the turn that was just taken has cost."""
        if self._size:
            self._cost = payload / self._size

    def _plan(self) -> _Next[Key]:
        needs = self._waiting
        by_due = sorted(needs, key=lambda key: needs[key].due)
        if at_once := [key for key in by_due if needs[key].is_urgent] or [key for key in by_due if key in self._rest]:
            return _Next(-inf, at_once)
        period = min(max([_SHORTEST_PERIOD, *(need.length for need in needs.values())]), _LONGEST_PERIOD)
        deadline = needs[by_due[0]].due if by_due else inf
        if early := [key for key in by_due if needs[key].due < self._next_deadline - period / 2]:
            return _Next(deadline - period / 2 - self._ample_time_for(early), early)
        members = [key for key in by_due if needs[key].due < deadline + period * (1 - _JITTER)]
        return _Next(deadline - period / 2 - self._cost * self._ample_time_for(members), members, deadline + period)

    def _ample_time_for(self, keys: list[Key]) -> float:
        return 1.5 * 8 * sum(self._waiting[key].size for key in keys) / self._bandwidth

    def _first_turn(self, keys: list[Key]) -> list[Need]:
        turn, by_cache, total = list[Need](), defaultdict[Hashable, int](int), 0
        for need in map(self._waiting.__getitem__, keys):
            if by_cache[need.cache] < _BYTES_FOR_A_CACHE and total < _MOST_BYTES and len(turn) < _MOST_MEMBERS:
                turn.append(need)
                by_cache[need.cache], total = by_cache[need.cache] + need.size, total + need.size
        return turn
