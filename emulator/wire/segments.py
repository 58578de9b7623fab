"""The frames of a run with viewers: a cache, rounds of segments, and the notices at a viewing's start and stop.

Every field on the broadcast has a fixed width, so a count knows a head's length without making it.
docs/formats.md gives the forms.
"""

import struct
import threading
from functools import lru_cache
from typing import Any, NamedTuple, Self

import msgpack
import numpy as np

from emulator.coding.rows import Plan, Rows
from emulator.coding.segments import MOST_PIECES, MOST_SEGMENTS, Segments
from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper
from emulator.wire import framing
from emulator.wire.bulk import SEGMENT_CACHE, SEGMENT_ROUND, VIEWING_NOTICE, Delivery, Listings
from emulator.wire.framing import ProtocolError
from emulator.wire.packing import pack_integers, unpack_integers

CACHE_FORMAT = 1
DIGEST_SIZE = 16
# A notice has this many segments `played` if the viewing has only started, and one fewer for each that it skips.
STARTED = -1

# These are the round's number, the version that it needs or makes, its part and their number, its listings, its orders,
# its terms, and the pieces of a segment.
_ROUND = struct.Struct("<8I")
_NOTICE = struct.Struct("<5Ii")
_ROUND_SIZE, _NUMBER = _ROUND.size, np.dtype("<u4")
# Beside its packed fields, a head has the mark of a list, its code and the fingerprint.
_AROUND = framing.OVERHEAD + 1 + 1 + 10


def round_header(listings: int, orders: int, term_bits: int) -> int:
    """Return the bytes of a round's frame that are no payload."""
    packed = _ROUND_SIZE + 8 * listings + 12 * orders + (term_bits + 7) // 8
    return _AROUND + packed + (2 if packed < 1 << 8 else 3 if packed < 1 << 16 else 5)


compiled_round_header = helper(round_header)


def bits_of_a_term(listings: int, pieces: int) -> int:
    """A term is a listing's piece, and one more bit says whether it ends its packet."""
    return (listings * pieces - 1).bit_length() + 1


class CacheHead(NamedTuple):
    """The cache at `place` has `levels` pieces of each segment. One that `follows` obeys its `kind`'s orders."""

    fingerprint: bytes
    place: int
    kind: int
    budget: int
    version: int
    follows: bool
    names: list[str]
    segments: Segments
    levels: Array

    def packed(self) -> bytes:
        cut = self.segments
        layout = msgpack.packb(
            [pack_integers(cut.title_sizes), cut.size, cut.pieces, pack_integers(cut.salts), cut.seed]
        )
        return framing.pack([SEGMENT_CACHE, CACHE_FORMAT, *self[:-2], layout, pack_integers(self.levels)])

    @classmethod
    def unpacked(cls, head: list[Any]) -> Self:
        if head[1] != CACHE_FORMAT:
            raise ProtocolError(
                f"has format {head[1]!r} of a viewer's cache, and this ccemu reads up to {CACHE_FORMAT}"
            )
        match head[2:]:
            case [
                bytes(mark),
                int(place),
                int(kind),
                int(budget),
                int(version),
                bool(follows),
                list(names),
                bytes(cut),
                own,
            ]:
                segments, levels = _segments(cut), unpack_integers(own)
                fits = len(levels) == len(segments) and len(names) == len(segments.counts) and place >= 0
                if fits and ((levels >= 0) & (levels <= segments.pieces)).all():
                    return cls(mark, place, kind, budget, version, follows, list(map(str, names)), segments, levels)
        raise ValueError("a cache's fields do not fit together")


@lru_cache(maxsize=2)
def _segments(layout: bytes) -> Segments:
    """The caches of one process share the tables that follow from the layout."""
    sizes, size, pieces, salts, seed = msgpack.unpackb(layout)
    sizes, salts = unpack_integers(sizes), unpack_integers(salts)
    if not (size > 0 and 0 < pieces <= MOST_PIECES and len(sizes) == len(salts) and sizes.min() >= 0):
        raise ValueError("the titles' layout is out of range")
    if len(segments := Segments(sizes, size, pieces, salts, seed)) > MOST_SEGMENTS:
        raise ValueError("the titles have too many segments")
    return segments


class Contents(NamedTuple):
    """`Contents` is all that a round's head says. Viewing `serials[i]` is to get `segments[i]`.

    The terms of `packets` count as if the listed segments were the whole library. Without packets, the body is the one
    listed segment, whole. Each row of `orders` is a kind of cache, a segment, and the level that it is to have. A round
    with orders makes this `version` of the caches, and one with packets needs it.
    """

    serials: Array
    segments: Array
    version: int = 0
    packets: Rows = Rows.none()
    orders: Array = np.zeros((0, 3), np.int64)
    part: int = 0
    parts: int = 1

    def head(self, fingerprint: bytes, number: int, pieces: int) -> bytes:
        counts = len(self.serials), len(self.orders), len(self.packets.terms)
        marked = self.packets.terms << 1
        marked[self.packets.starts[1:] - 1] |= 1
        flags = np.unpackbits(marked.astype(_NUMBER).view(np.uint8), bitorder="little").reshape(-1, 32)
        terms = np.packbits(flags[:, : bits_of_a_term(len(self.serials), pieces)], bitorder="little")
        numbers = np.concatenate([self.serials, self.segments, self.orders.ravel()]).astype(_NUMBER)
        fixed = _ROUND.pack(number, self.version, self.part, self.parts, *counts, pieces)
        return framing.pack([SEGMENT_ROUND, fingerprint, fixed + numbers.tobytes() + terms.tobytes()])

    def plan(self, pieces: int) -> Plan:
        """Return the packets with the library's own terms."""
        listing, piece = np.divmod(self.packets.terms, pieces)
        return Plan(Rows(self.packets.starts, self.segments[listing] * pieces + piece))


class _ForViewers(Delivery):
    """The links and the captures take these frames as they do any round."""

    def __init__(self, fingerprint: Any, number: int, body: memoryview) -> None:
        self.fingerprint, self.round, self.body, self.labels, self.update = bytes(fingerprint), number, body, {}, None
        self.listings, self.plans = Listings(*np.zeros((4, 0), np.int64)), []
        self._layers, self._lock = {}, threading.Lock()


class SegmentRound(_ForViewers):
    def __init__(self, head: list[Any], body: memoryview) -> None:
        _, fingerprint, packed = head
        if len(packed) < _ROUND.size:
            raise ValueError("a round is cut short")
        number, version, part, parts, listings, orders, terms, pieces = _ROUND.unpack_from(packed)
        super().__init__(fingerprint, number, body)
        width, rest = bits_of_a_term(listings, pieces), packed[_ROUND.size + 8 * listings + 12 * orders :]
        if not (listings and pieces and part < parts and width <= 32 and len(rest) == (terms * width + 7) // 8):
            raise ValueError("a round's fields do not fit together")
        numbers = np.frombuffer(packed, _NUMBER, 2 * listings + 3 * orders, _ROUND.size).astype(np.int64)
        serials, segments, ordered = np.split(numbers, [listings, 2 * listings])
        flags = np.zeros((terms, 32), np.uint8)
        flags[:, :width] = np.unpackbits(np.frombuffer(rest, np.uint8), count=terms * width, bitorder="little").reshape(
            terms, width
        )
        marked = np.packbits(flags, bitorder="little").view(_NUMBER).astype(np.int64)
        packets = Rows(np.append(0, np.flatnonzero(marked & 1) + 1), marked >> 1)
        if packets.starts[-1] != terms:
            raise ValueError("a round's last packet has no end")
        self.contents = Contents(serials, segments, version, packets, ordered.reshape(-1, 3), part, parts)
        self.listings = Listings(serials, serials, segments, np.full(listings, part == parts - 1))
        self.plans = [self.contents.plan(pieces)]

    @property
    def is_whole_segment(self) -> bool:
        return not len(self.contents.packets)

    @property
    def changes_caches(self) -> bool:
        return bool(len(self.contents.orders))


class Notice(NamedTuple):
    """A `Notice` says that a viewing has started, or has stopped after so many segments were `played`.

    The viewer's own copy has its title's `digests`, and a bit in `hits` for each segment that its cache holds whole at
    this `version`. The broadcast's copy is for the audit, and has the digests only the first time.
    """

    serial: int
    cache: int
    title: int
    version: int
    played: int = STARTED
    digests: bytes = b""
    hits: bytes = b""

    @property
    def first(self) -> int:
        """This is the segment that a starting viewing plays first. It is negative in a notice of a stop."""
        return STARTED - self.played

    def frame(self, fingerprint: bytes, number: int) -> bytes:
        return framing.build([VIEWING_NOTICE, fingerprint, _NOTICE.pack(number, *self[:5]), self.digests, self.hits])


class NoticeRound(_ForViewers):
    def __init__(self, head: list[Any], body: memoryview) -> None:
        _, fingerprint, packed, digests, hits = head
        if not (type(digests) is type(hits) is type(packed) is bytes and len(packed) == _NOTICE.size):
            raise ValueError("a notice's fields do not fit together")
        number, serial, cache, title, version, played = _NOTICE.unpack(packed)
        super().__init__(fingerprint, number, body)
        self.notice = Notice(serial, cache, title, version, played, digests, hits)
