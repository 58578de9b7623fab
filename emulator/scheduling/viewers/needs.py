"""When the segments that gateways need are sent. It is the rule of `coded_rounds.py`, for segments of any size.

A round goes just in time for the earliest need, and takes along all that is due within one segment's time after it.
So it has the next segment of every viewer, and the round after it comes a segment later. What a player already waits
for goes at once. A newcomer's next segments go by themselves too, for as long as they would hurry the rounds much.
"""

from collections.abc import Hashable
from itertools import accumulate
from math import inf
from typing import Generic, NamedTuple, TypeVar

Key = TypeVar("Key", bound=Hashable)

# The rounds' period is the longest segment's time, within these bounds.
_SHORTEST_PERIOD, _LONGEST_PERIOD = 2.0, 10.0
# A viewer's segment after the next is a period later, give or take its player's jitter, and must not join the round.
_JITTER = 0.1
# A round's planning and memory are bounded by this many segments, and this many of their bytes.
_MOST_MEMBERS, _MOST_BYTES = 256, 1 << 30


class Need(NamedTuple):
    """A `segment` of `size` bytes plays for `length` seconds. If a player waits for it, it `is_urgent`."""

    due: float
    length: float
    is_urgent: bool
    segment: Hashable
    size: int


class Needs(Generic[Key]):
    def __init__(self, bandwidth: float) -> None:
        self._bandwidth = bandwidth
        self.waiting: dict[Key, Need] = {}
        # The next round is expected at this deadline, and `_cost` is the last one's payload over its segments' bytes.
        self._next_deadline, self._cost = -inf, 1.0
        self._size = 0
        self._next: tuple[float, list[Key], float | None] | None = None

    def put(self, key: Key, need: Need) -> None:
        self.waiting[key], self._next = need, None

    def remove(self, key: Key) -> None:
        if self.waiting.pop(key, None):
            self._next = None

    @property
    def next_round_at(self) -> float:
        return self._plan()[0]

    def take_round(self) -> list[Key]:
        """Take out the next round's needs. All who need one of its segments join, however much later that is."""
        _, members, next_deadline = self._plan()
        segments = {self.waiting[key].segment for key in members}
        taken = [key for key, need in self.waiting.items() if need.segment in segments]
        self._size = sum(self.waiting[key].size for key in members) if next_deadline is not None else 0
        self._next_deadline = self._next_deadline if next_deadline is None else next_deadline
        for key in taken:
            self.remove(key)
        return taken

    def note_payload(self, payload: int) -> None:
        """Learn what the round that was just taken has cost."""
        if self._size:
            self._cost = payload / self._size

    def _plan(self) -> tuple[float, list[Key], float | None]:
        """Return when the next round goes, its members, and for a regular round the deadline of the one after it."""
        if self._next is None:
            needs = self.waiting
            period = min(max([_SHORTEST_PERIOD, *(need.length for need in needs.values())]), _LONGEST_PERIOD)
            by_due = sorted(needs, key=lambda key: needs[key].due)
            urgent = [key for key in by_due if needs[key].is_urgent]
            early = [key for key in by_due if needs[key].due < self._next_deadline - period / 2]
            deadline = needs[by_due[0]].due if by_due else inf
            members = self._some(
                urgent or early or [k for k in by_due if needs[k].due < deadline + period * (1 - _JITTER)]
            )
            airtime = 8 * sum(needs[key].size for key in members) * (1 if early else self._cost) / self._bandwidth
            at = -inf if urgent else deadline - period / 2 - 1.5 * airtime
            self._next = at, members, None if urgent or early else deadline + period
        return self._next

    def _some(self, keys: list[Key]) -> list[Key]:
        sizes = accumulate(self.waiting[key].size for key in keys[:_MOST_MEMBERS])
        return [key for key, size in zip(keys, sizes, strict=False) if size <= _MOST_BYTES]
