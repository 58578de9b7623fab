"""Which cache a user gets, where the server lays the caches out."""

from typing import NamedTuple

import numpy as np

from emulator.cache_id import NONE, CacheId, CacheIds, is_seed, owner_of_seed
from emulator.wire.framing import ProtocolError
from emulator.wire.messages import Hello

SEED_LIMIT = 1 << 53


class Seat(NamedTuple):
    """A user `is_back` if it keeps the cache that it came with. One who `holds_on` keeps its place while away."""

    cache: CacheId
    is_back: bool
    holds_on: bool
    # This counts the other users who are at its place now.
    sharers: int


class Places:
    """`laid_out` has the cache at each place, or is None if each user draws its own."""

    def __init__(self, laid_out: CacheIds | None) -> None:
        self._laid_out = laid_out
        count = 0 if laid_out is None else len(laid_out)
        # Users who have stored a place's cache count as its holders even while they are away.
        self._holders, self._present = np.zeros(count, np.int64), np.zeros(count, np.int64)

    def could_be_ours(self, wire_id: int | None) -> bool:
        """Say whether a cache from another library or layout is of the right sort to keep its seed or place."""
        return wire_id is not None and is_seed(wire_id) == (self._laid_out is None or self._laid_out[0].seed != NONE)

    def enter(self, hello: Hello, may_keep: bool) -> Seat:
        cache, is_back = self._choose(hello, hello.cache if may_keep else None)
        if cache.place == NONE:
            return Seat(cache, is_back, holds_on=False, sharers=0)
        is_first_back = is_back and not self._holders[cache.place]
        self._holders[cache.place] += 1
        self._present[cache.place] += 1
        return Seat(cache, is_back, holds_on=bool(is_first_back), sharers=self.users_at(cache) - 1)

    def _choose(self, hello: Hello, held: int | None) -> tuple[CacheId, bool]:
        """Return the user's cache, and whether that is the one with the wire id `held`."""
        laid_out = self._laid_out
        if laid_out is None:
            return CacheId(NONE, _checked(hello.seed if held is None else held, SEED_LIMIT)), held is not None
        if held is not None:
            # A stored cache keeps its own seed, so it outlives a server that is started again with another.
            stored = CacheId(held, NONE) if laid_out[0].seed == NONE else CacheId(owner_of_seed(held), held)
            if hello.place in (None, stored.place) and 0 <= stored.place < len(laid_out):
                return stored, True
        place = int(self._holders.argmin()) if hello.place is None else hello.place
        return laid_out[_checked(place, len(laid_out))], False

    def users_at(self, cache: CacheId) -> int:
        return 0 if cache.place == NONE else int(self._present[cache.place])

    def leave(self, cache: CacheId, holds_on: bool) -> None:
        if cache.place != NONE:
            self._present[cache.place] -= 1
            if not holds_on:
                self._holders[cache.place] -= 1


def _checked(number: int, limit: int) -> int:
    if not 0 <= number < limit:
        raise ProtocolError(f"asks to be user {number + 1}, but users run from 1 to {limit}")
    return number
