"""Placement: which cache a user gets, and how its bytes reach the user.

Every user is offered a cache in the same way. One who says `Visit` is shown the offer, and asks for the bytes that it
lacks. One who says `Hello` cannot tell what it lacks, so it gets all of the cache, or nothing if its own is still good.
"""

from functools import partial
from typing import NamedTuple

from emulator.cache_id import NONE, CacheId
from emulator.kernels import threads
from emulator.schemes.base import BuiltScheme
from emulator.server.dispatch import Dispatcher
from emulator.server.encoding import Encoder
from emulator.server.ledger import Joined
from emulator.server.library import Library
from emulator.server.places import Places, Seat
from emulator.server.refill import supplied
from emulator.wire import messages
from emulator.wire.drafts import Draft
from emulator.wire.events import Unicast
from emulator.wire.framing import ProtocolError
from emulator.wire.inventory import Sampling
from emulator.wire.messages import Message
from emulator.wire.ranges import Ranges, sizes_with_xors


class _CacheOffer(NamedTuple):
    """`draft` is the cache's frame without its bytes, and `joined` is the event for the ledger."""

    draft: Draft
    joined: Joined


class Placer:
    def __init__(self, library: Library, dispatcher: Dispatcher, encoder: Encoder, places: Places) -> None:
        self._library, self._dispatcher, self._encoder, self._places = library, dispatcher, encoder, places
        self._scheme = dispatcher.scheme
        # These users have been shown their offers, and have yet to say what they lack.
        self.unanswered: dict[int, _CacheOffer] = {}
        # These users must hear every update of the caches that they were sent.
        self.followers: set[int] = set()
        self._sizes: dict[CacheId, int] = {}
        self.to_fill: list[tuple[int, Draft]] = []

    def welcome(self, peer: int, hello: messages.Hello, now: float) -> tuple[Seat, Message | None]:
        """Give the user its cache's place, and return that with any answer that can be sent at once."""
        refills, is_same = isinstance(hello, messages.Visit), hello.fingerprint == self._dispatcher.drafter.fingerprint
        seat = self._places.enter(hello, may_keep=is_same or (refills and self._places.could_be_ours(hello.cache)))
        cache, place = seat.cache, None if seat.cache.place == NONE else seat.cache.place
        joined = partial(Joined, now, peer, place, seat.sharers, kept=seat.is_back)
        if seat.is_back and not refills:
            if cache not in self._sizes:
                self._sizes[cache] = self._dispatcher.cache_bytes(cache)
            self._record(cache, joined(self._sizes[cache]))
            return seat, messages.Kept()
        draft = self._dispatcher.cache_draft(cache)
        if self._scheme.follows:
            self.followers.add(peer)
            self._sizes[cache] = draft.payload
        if not refills:
            self.to_fill.append((peer, draft))
            self._record(cache, joined(draft.payload))
            return seat, None
        self.unanswered[peer], sampling = _CacheOffer(draft, joined(draft.payload)), sampling_of(self._scheme)
        is_still_good = is_same and seat.is_back and not self._scheme.follows
        return seat, messages.Offer(None if is_still_good else draft.head, sampling and sampling.packed())

    def refill(self, peer: int, lacking: messages.Lacking, now: float) -> Unicast:
        draft, joined = self.unanswered.pop(peer)
        layers = [plan.xors for plan in draft.plans]
        wanted = Ranges.unpacked(lacking.ranges, sizes_with_xors(layers, self._scheme.grids))
        if wanted.size > draft.payload:
            raise ProtocolError("asks for more than its cache may hold")
        refill = wanted.size if joined.kept else None
        self._dispatcher.ledger.record(joined._replace(at=now, kept=refill == 0, refill=refill))
        return Unicast(peer, supplied(self._library, self._encoder, layers, wanted))

    def whole_caches(self) -> list[Unicast]:
        """Encode the caches of all who have said `Hello` since the last call. Large ones share the threads."""
        if not self.to_fill:
            return []
        jobs, self.to_fill = self.to_fill, []
        make = self._encoder.stream if self._library.on_disk else self._encoder.frame
        large = jobs[0][1].payload > threads.WORTH_A_THREAD // 8
        return threads.parallel_map(lambda job: Unicast(job[0], make(job[1])), jobs, parallel=large)

    def _record(self, cache: CacheId, joined: Joined) -> None:
        ledger = self._dispatcher.ledger
        if self._scheme.is_mirror(cache):
            ledger.largest_mirror = max(ledger.largest_mirror or 0, joined.cache_bytes)
        else:
            ledger.record(joined)


def sampling_of(scheme: BuiltScheme) -> Sampling | None:
    return None if scheme.salts is None else Sampling.of(scheme.grids[0], scheme.salts)
