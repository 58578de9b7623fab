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
from typing import NamedTuple

from blake3 import blake3

from emulator.client.live_cache import LiveCache
from emulator.client.pooled import PooledCaches
from emulator.client.receiver import Receiver, SharedFrames
from emulator.client.relay import carry_out
from emulator.coding.decoder import UndecodableError, decode
from emulator.kernels.arrays import Array
from emulator.kernels.threads import scratch
from emulator.request_table import RequestTable, Status
from emulator.wire import messages
from emulator.wire.bulk import Cache, Delivery, ReadableCache, RefillPart
from emulator.wire.datagram import Shards
from emulator.wire.framing import Frame, ProtocolError
from emulator.wire.messages import Message
from emulator.wire.signals import Signals

GAVE_UP = "too few datagrams arrived, and the server gave up repair"
WRONG_DIGEST = "the decoded bytes do not match the file's digest"
_FILES_AT_A_TIME, _BYTES_AT_A_TIME = 64, 1 << 25


class Updated:
    """`Updated` wakes a user whose shared cache has had an update. It crosses no link."""


# This is what has come while the user rested, and needs no answer.
Unread = list[Delivery | messages.Accepted]
Incoming = Message | Cache | Delivery | Signals | RefillPart | Shards | Updated | Unread


class DecodingError(Exception):
    """A file could not be rebuilt. `missing` is the layer and the piece, if one is to blame."""

    def __init__(self, reason: str, missing: tuple[int, int] | None = None) -> None:
        super().__init__(reason)
        self.missing = missing


class Outlet:
    """A user hands its cache and its files to an `Outlet`. This base class keeps nothing."""

    def keep_cache(self, frame: Frame) -> None: ...

    def keep_file(self, name: str, data: Array) -> None:
        """Take a file whose digest has matched. `data` is reused afterwards."""

    def finish(self) -> None:
        """Finish keeping the files so far, before the server is told of them."""


@dataclass(slots=True, eq=False)
class _OpenRequest:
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


class CacheAccess(NamedTuple):
    """A user asks for the cache at `place`, and may have `held` it already. It may also read those `nearby`."""

    place: int | None
    held: Cache | None = None
    is_shared: bool = False
    nearby: Sequence[Cache] = ()


class User:
    """Feed a user with `receive`. While `can_decode`, call `decode_and_verify`, which is slow, and then `conclude`.

    It writes what becomes of its requests into `table`, which it never reads.
    """

    def __init__(
        self, seed: int, access: CacheAccess, outlet: Outlet, shared: SharedFrames, table: RequestTable
    ) -> None:
        self._seed, self._outlet, self._table, self._receiver = seed, outlet, table, Receiver(shared)
        self._place, self.cache, self._shares_cache, self._nearby = access
        self._asked = 0
        # These have the open requests: all by number, those accepted by serial, and those past their last round.
        self._open: dict[int, _OpenRequest] = {}
        self._accepted: dict[int, _OpenRequest] = {}
        self._complete: dict[_OpenRequest, Delivery] = {}
        # These are frames that it has made for the other users, until its line takes them.
        self.to_send: tuple[Frame, ...] = ()
        self.placed = self.follows = False

    @property
    def waiting(self) -> bool:
        return bool(self._open)

    @property
    def listening(self) -> bool:
        return bool(self._open) or self.follows

    @property
    def follows_for_others(self) -> bool:
        return self.follows and self._shares_cache

    @property
    def can_decode(self) -> bool:
        return bool(self._complete and self._decodable())

    @property
    def decoding_effort(self) -> int:
        """This estimates how many bytes `decode_and_verify` has to go through for one file."""
        return next(reversed(self._complete.values())).effort

    def hello(self) -> messages.Hello:
        held = (self.cache.wire_id, self.cache.fingerprint) if self.cache else (None, None)
        return messages.Hello(self._seed, self._place, *held)

    def take_cache(self, cache: Cache) -> list[Message]:
        self.cache, self.placed, self.follows = cache, True, isinstance(cache, LiveCache)
        return [messages.Stored()] if self._place is None else []

    def ask(self, file: int | str, now: float) -> Message:
        assert self.cache is not None, "placement comes first"
        table, row, number = self._table, self._table.add(), self._asked
        table.user_seed[row], table.number[row], table.requested_at[row] = self._seed, number, now
        self._open[number] = _OpenRequest(
            row, number, PooledCaches(self.cache, self._nearby) if self._nearby else self.cache.lend()
        )
        self._asked += 1
        return messages.Request(number, self.cache.wire_id, file)

    def leave(self, now: float) -> Message:
        self.close_all(now, Status.LEFT, None)
        return messages.Withdraw()

    def close_all(self, now: float, status: Status, reason: str | None) -> None:
        for request in list(self._open.values()):
            self._close(request, now, status, reason)

    def receive(self, message: Incoming, now: float) -> list[Message]:
        match message:
            case Delivery():
                self._take(message)
            case list():
                for each in message:
                    if isinstance(each, Delivery):
                        self._take(each)
                    else:
                        self._note_serial(each)
            case Shards():
                if self.listening:
                    self._receiver.hear(message)
            case Cache():
                self._outlet.keep_cache(message.frame)
                return self.take_cache(message)
            case messages.Accepted():
                self._note_serial(message)
            case messages.Poll():
                return [self._answer(message)]
            case messages.Kept() if self.cache:
                self.placed = True
            case messages.Declined(number, reason) if number in self._open:
                self._close(self._open[number], now, Status.DECLINED, reason)
            case messages.Abandoned(number, serials):
                self.follows = False  # The server has stopped counting on this cache too.
                self._receiver.drop(number)
                for request in [each for serial, each in self._accepted.items() if serial in serials]:
                    self._close(request, now, Status.FAILED, GAVE_UP)
            case messages.SendOrder():
                self.to_send += (carry_out(message, self.cache, None),)
            case Updated():
                pass
            case _:
                raise ProtocolError(f"has an unexpected {type(message).__name__} message")
        return []

    def keep_in_step(self, wake: Callable[[], None]) -> None:
        """Call this when nothing is left to decode. `wake` is called once a request may have the cache it needs."""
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

    def _decode(self, request: _OpenRequest) -> int:
        """Return the bytes that were decoded."""
        request.decoded = True
        try:
            name, data = rebuild(request.cache, request.rounds, request.serial)
            self._outlet.keep_file(name, data)
        except DecodingError as error:
            request.failure = error
            return 0
        return len(data)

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

    def _answer(self, poll: messages.Poll) -> Message:
        answer = self._receiver.answer(poll) if self.listening else b""
        if isinstance(answer, Delivery):
            self._take(answer)
            answer = b""
        return messages.Lack(poll.round, answer)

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

    def _decodable(self) -> list[_OpenRequest]:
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

    def _close(self, request: _OpenRequest, now: float, status: Status, reason: str | None) -> None:
        self._table.close(request.row, status, now, reason)
        del self._open[request.number]
        self._accepted.pop(request.serial, None)
        self._complete.pop(request, None)
        if not self.listening:
            self._receiver.clear()
