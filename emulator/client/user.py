"""A user has a cache, its open requests, and the frames that reached it, and nothing else.

It is a state machine with no socket and no clock; `life.py` drives it. A request is open from `ask` on.
`Accepted` gives it a serial, and from then on the user keeps each round that lists that serial. Once a round lists it
as complete, and no earlier round is still under repair, the user solves for the file's pieces and checks the digest.

Say its cache holds A₁ and B₁, and it asks for A. A round brings A₂ ⊕ B₁, which also serves someone who holds A₂ and
wants B. The user XORs B₁ away, and has all of A.

A cache that follows the demand is kept up by the user that it was sent to, its follower, who hears every round with an
update. A round names the version of the cache that it needs, and a request waits until its cache has got that far.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np
from blake3 import blake3

from emulator.client.listener import GAVE_UP, CacheAccess, Listener, Outlet
from emulator.client.live_cache import LiveCache
from emulator.client.pooled import PooledCaches
from emulator.client.receiver import SharedFrames
from emulator.coding.coded import Coded
from emulator.coding.decoder import UndecodableError, decode
from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array
from emulator.kernels.threads import scratch
from emulator.request_table import RequestTable, Status
from emulator.wire import messages
from emulator.wire.bulk import Cache, Delivery, ReadableCache
from emulator.wire.framing import ProtocolError, malformed_as_error
from emulator.wire.messages import Message
from emulator.wire.parts import PartDelivery, part_name, span_of
from emulator.wire.ranges import layer_starts

WRONG_DIGEST = "the decoded bytes do not match the file's digest"
_FILES_AT_A_TIME, _BYTES_AT_A_TIME = 64, 1 << 25


class DecodingError(Exception):
    """A file could not be rebuilt. `missing` is the layer and the piece, if one is to blame."""

    def __init__(self, reason: str, missing: tuple[int, int] | None = None) -> None:
        super().__init__(reason)
        self.missing = missing


@dataclass(slots=True, eq=False)
class OpenRequest:
    """A request keeps the cache that it was made with, which the server codes for, and the rounds that list it."""

    row: int
    number: int
    cache: ReadableCache
    serial: int = -1
    rounds: list[Delivery] = field(default_factory=list)
    decoded: bool = False
    failure: DecodingError | None = None


def rebuild(cache: ReadableCache, rounds: Sequence[Delivery], serial: int) -> tuple[str, Array]:
    """Decode a request, and return its file's name and verified bytes. The bytes are in this thread's buffer."""
    last, heard, fingerprint, grids = None, [], cache.fingerprint, cache.grids
    for each in rounds:
        if each.fingerprint != fingerprint:
            raise DecodingError("the broadcast is for another library or placement than this cache")
        if isinstance(each, PartDelivery):
            return _rebuild_part(cache, each, serial)
        if last is None and each.listings.complete[each.listings.rows[serial]]:
            last = each
        heard.append(each.layers(grids))
    assert last is not None
    file = last.listings[serial].file
    if file not in last.labels or not 0 <= file < len(cache.grids[0].sizes):
        raise ProtocolError("lists a file that it does not describe")
    data, start = scratch("file", sum([grid.sizes.item(file) for grid in cache.grids])), 0
    for layer, cached in enumerate(cache.layers_for(file, rounds)):
        end = start + cached.grid.sizes.item(file)
        try:
            decode(cached, [layers[layer] for layers in heard], file, data[start:end])
        except UndecodableError as error:
            reason = f"piece {error.piece + 1} of file {file + 1} cannot be decoded from the cache and the packets"
            raise DecodingError(reason, (layer, error.piece)) from None
        start = end
    name, digest = last.labels[file]
    if blake3(data.data).digest() != digest:
        raise DecodingError(WRONG_DIGEST)
    return name, data


def _rebuild_part(cache: ReadableCache, delivery: PartDelivery, serial: int) -> tuple[str, Array]:
    """Decode one part of a large file, and return its name and verified bytes.

    Only a fixed cache is used. The server codes parts as if a cache that follows the demand were empty.
    """
    sizes, extents, extent = layer_starts(cache.grids)[-1], delivery.extents, delivery.listings[serial].file
    with malformed_as_error():
        packets, (name, digest), part = delivery.packets(sizes), delivery.labels[extent], extents.parts.item(extent)
    terms, ranges = extents.pieces(sizes)
    addresses, owner = cache.find(ranges) if isinstance(cache, Cache) else (0 * terms, None)
    held = np.flatnonzero(addresses)
    cached = Coded.scattered(packets.grid, Plan(Rows.plain(terms[held])), addresses[held], ranges.lengths[held], owner)
    data, (start, end) = scratch("file", packets.grid.sizes.item(extent)), span_of(sizes[extents.files[extent]], part)
    try:
        decode(cached, [packets], extent, data)
    except UndecodableError:
        raise DecodingError(f"part {part + 1} of {name} cannot be decoded from the cache and the packets") from None
    data = data[start % extents.width :][: end - start]
    if blake3(data.data).digest() != digest:
        raise DecodingError(WRONG_DIGEST)
    return part_name(name, part), data


class User(Listener):
    """A `User` asks for whole files."""

    def __init__(
        self, seed: int, access: CacheAccess, outlet: Outlet, shared: SharedFrames, table: RequestTable
    ) -> None:
        super().__init__(seed, access, outlet, shared, table)
        # These have the open requests: all by number, those accepted by serial, and those past their last round.
        self._open: dict[int, OpenRequest] = {}
        self._accepted: dict[int, OpenRequest] = {}
        self._complete: dict[OpenRequest, Delivery] = {}

    @property
    def waiting(self) -> bool:
        return bool(self._open)

    @property
    def can_decode(self) -> bool:
        return bool(self._complete and self._decodable())

    @property
    def decoding_effort(self) -> int:
        return next(reversed(self._complete.values())).effort

    def ask(self, file: int | str, now: float) -> messages.Request:
        assert self.cache is not None, "placement comes first"
        row, number = self._add_row(now)
        self._open[number] = OpenRequest(
            row, number, PooledCaches(self.cache, self._nearby) if self._nearby else self.cache.lend()
        )
        return messages.Request(number, self.cache.wire_id, file)

    def leave(self, now: float) -> Message:
        self.close_all(now, Status.LEFT, None)
        return messages.Withdraw()

    def close_all(self, now: float, status: Status, reason: str | None) -> None:
        for request in list(self._open.values()):
            self._close(request, now, status, reason)

    def keep_in_step(self, wake: Callable[[], None]) -> None:
        if isinstance(cache := self.cache, LiveCache):
            if self.follows:
                cache.wake_watchers()
            elif self._complete:  # The version is not looked at again, since another thread may just have raised it.
                cache.watch(wake)

    def decode_and_verify(self) -> None:
        """Decode some of the requests that can be. It stops soon, so that the user can answer the server."""
        room = _BYTES_AT_A_TIME
        try:
            for request in self._decodable()[:_FILES_AT_A_TIME]:
                room -= self._decode(request)
                if room < 0:
                    break
        finally:
            self._outlet.finish()

    def _decode(self, request: OpenRequest) -> int:
        """Return the bytes that were decoded."""
        request.decoded = True
        try:
            name, data = rebuild(request.cache, request.rounds, request.serial)
            self._keep(request, name, data)
        except DecodingError as error:
            request.failure = error
            return 0
        return len(data)

    def _keep(self, request: OpenRequest, name: str, data: Array) -> None:
        self._outlet.keep_file(name, data)

    def conclude(self, now: float) -> list[Message]:
        """Close the requests that have been decoded, and tell the server."""
        done: list[Message] = []
        for request in [each for each in self._complete if each.decoded]:
            if failure := request.failure:
                self._close(request, now, Status.FAILED, str(failure))
                if failure.missing:
                    self._table.missing_layer[request.row], self._table.missing_piece[request.row] = failure.missing
            else:
                self._close(request, now, Status.VERIFIED, None)
            done.append(messages.Done(request.serial, verified=not failure))
        return done

    def _note_serial(self, accepted: messages.Accepted) -> None:
        if request := self._open.get(accepted.number):
            request.serial, self._accepted[accepted.serial] = accepted.serial, request

    def _decline(self, number: int, now: float, reason: str) -> None:
        if number not in self._open:
            raise ProtocolError("has an unexpected Declined message")
        self._close(self._open[number], now, Status.DECLINED, reason)

    def _abandon(self, serials: list[int], now: float) -> None:
        for request in [each for serial, each in self._accepted.items() if serial in serials]:
            self._close(request, now, Status.FAILED, GAVE_UP)

    def _take(self, delivery: Delivery) -> None:
        if self.follows and isinstance(self.cache, LiveCache):
            self.cache.update_from(delivery)
        rows, complete, accepted = delivery.listings.rows, delivery.listings.complete, self._accepted
        for serial in accepted if len(accepted) < len(rows) else rows:
            if serial in rows and (request := accepted.get(serial)):
                request.rounds.append(delivery)
                # Where a cache has fallen out of step, the file comes again, in a round that needs no cache.
                if complete[rows[serial]] and delivery.needs < self._complete.setdefault(request, delivery).needs:
                    self._complete[request] = delivery

    def _decodable(self) -> list[OpenRequest]:
        """Return the complete requests, except where an earlier round with pieces for them may still be under repair.

        A hit in a cache that follows the demand waits for none, since its follower has others' rounds under repair too.
        """
        assert self.cache is not None
        incomplete, version = self._receiver.incomplete, self.cache.version
        oldest_gap = min(incomplete) if incomplete else inf
        is_live = isinstance(self.cache, LiveCache)
        return [
            request
            for request, last in self._complete.items()
            if last.needs <= version and (last.round < oldest_gap or (is_live and last.is_empty))
        ]

    def _close(self, request: OpenRequest, now: float, status: Status, reason: str | None) -> None:
        self._table.close(request.row, status, now, reason)
        del self._open[request.number]
        self._accepted.pop(request.serial, None)
        self._complete.pop(request, None)
        if not self.listening:
            self._receiver.clear()
