"""Placement: which cache a user gets, and how its bytes reach the user.

Every user is offered a cache in the same way. One who says `Visit` is shown the offer, and asks for the bytes that it
lacks. One who says `Hello` cannot tell what it lacks, so it gets all of the cache, or nothing if its own is still good.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from emulator.cache_id import NONE, CacheId, CacheIds
from emulator.coding.rows import Rows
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
from emulator.wire.framing import Frame, ProtocolError
from emulator.wire.inventory import Sampling
from emulator.wire.patches import cache_in_blocks, patch_for
from emulator.wire.ranges import Ranges, sizes_with_xors


class _CacheOffer(NamedTuple):
    """`xors` has each layer's entries that are no plain pieces, and `joined` is the event for the ledger."""

    xors: list[Rows]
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

    def welcome(self, peer: int, hello: messages.Hello, now: float) -> tuple[Seat, Unicast | None]:
        """Give the user its cache's place, and return that with any answer that can be sent at once."""
        refills, is_same = isinstance(hello, messages.Visit), hello.fingerprint == self._dispatcher.drafter.fingerprint
        seat = self._places.enter(hello, may_keep=is_same or (refills and self._places.could_be_ours(hello.cache)))
        cache, place = seat.cache, None if seat.cache.place == NONE else seat.cache.place
        joined = partial(Joined, now, peer, place, seat.sharers, kept=seat.is_back)
        if seat.is_back and not refills:
            if cache not in self._sizes:
                self._sizes[cache] = self._dispatcher.cache_bytes(cache)
            self._record(cache, joined(self._sizes[cache]))
            return seat, Unicast(peer, messages.Kept().frame())
        is_still_good = is_same and seat.is_back and not self._scheme.follows
        if isinstance(hello, messages.Visit) and hello.blocks is not None and (size := self._plain_size(cache)):
            self.unanswered[peer] = _CacheOffer([Rows.none()] * len(self._scheme.grids), joined(size))
            answer = messages.Offer(None, None).frame() if is_still_good else self._patch(cache, hello.blocks)
            return seat, Unicast(peer, answer)
        draft = self._dispatcher.cache_draft(cache)
        if self._scheme.follows:
            self.followers.add(peer)
            self._sizes[cache] = draft.payload
        if not refills:
            self.to_fill.append((peer, draft))
            self._record(cache, joined(draft.payload))
            return seat, None
        self.unanswered[peer] = _CacheOffer([plan.xors.combinations() for plan in draft.plans], joined(draft.payload))
        sampling = sampling_of(self._scheme)
        offer = messages.Offer(None if is_still_good else draft.head, sampling and sampling.packed())
        return seat, Unicast(peer, offer.frame())

    def _plain_size(self, cache: CacheId) -> int | None:
        """Return the bytes of a cache that never changes and has no XORs. Any other cannot be offered as a patch."""
        if self._scheme.follows:
            return None
        if found := self._scheme.sizes(CacheIds(np.array([cache.place]), np.array([cache.seed]))):
            return int(found[0].item())
        is_plain = all(len(rows.terms) == len(rows) for rows in self._scheme.contents(cache))
        return self._dispatcher.cache_bytes(cache) if is_plain else None

    def _patch(self, cache: CacheId, digests: bytes) -> Iterator[Frame]:
        """The offer is made as it is sent, since listing a large cache would hold up everyone's rounds."""
        scheme = self._scheme
        blocks = cache_in_blocks(scheme.grids, scheme.contents(cache), scheme.salts, self._library.cuts)
        about = [self._dispatcher.drafter.fingerprint, cache.wire_id, [[g.pieces, g.width] for g in scheme.grids]]
        yield messages.Offer(None, None, about, patch_for(blocks, digests)).frame()

    def refill(self, peer: int, lacking: messages.Lacking, now: float) -> Unicast:
        layers, joined = self.unanswered.pop(peer)
        wanted = Ranges.unpacked(lacking.ranges, sizes_with_xors(layers, self._scheme.grids))
        if wanted.size > joined.cache_bytes:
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
