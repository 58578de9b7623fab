"""One user: a cache, its open requests, and the frames that reached it. Nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from blake3 import blake3

from emulator.coding.decoder import UndecodableError, decode
from emulator.coding.rows import Array
from emulator.coding.threads import scratch
from emulator.protocol import messages
from emulator.protocol.bulk import Cache, Delivery
from emulator.protocol.datagram import Shards
from emulator.protocol.framing import Frame, ProtocolError
from emulator.protocol.messages import Message
from emulator.protocol.receiver import Receiver, SharedFrames

GAVE_UP = "too few datagrams arrived, and the server gave up repair"

Status = Literal["verified", "counted", "left", "failed"]
Incoming = Message | Cache | Delivery | Shards


class DecodingError(Exception):
    """A file could not be rebuilt. `term` is (layer, file, piece) if a piece is to blame."""

    def __init__(self, reason: str, term: tuple[int, int, int] | None = None) -> None:
        super().__init__(reason)
        self.term = term


class Keeper:
    """Where a user puts what it gets. This one keeps nothing."""

    def keep_cache(self, frame: Frame) -> None:
        """Called with a new cache."""

    def keep_file(self, name: str, data: Array) -> None:
        """Called only once the digest has matched. `data` is reused afterwards."""


@dataclass(slots=True)
class Outcome:
    """One request, as its user saw it."""

    file: int | str
    requested_at: float
    ticket: int = -1
    number: int = -1
    finished_at: float | None = None
    status: Status | None = None
    reason: str | None = None
    declined: bool = False
    undecodable: tuple[int, int, int] | None = None


@dataclass(slots=True)
class _Open:
    outcome: Outcome
    serial: int | None = None
    rounds: list[Delivery] = field(default_factory=list)
    last_round: int | None = None


def rebuild(cache: Cache, rounds: Sequence[Delivery], serial: int) -> tuple[str, Array]:
    """A request's name and verified bytes, in this thread's buffer."""
    last = next(each for each in rounds if each.listings[serial].complete)
    file = last.listings[serial].file
    if any(each.fingerprint != cache.fingerprint for each in rounds):
        raise DecodingError("the broadcast is for another library or placement than this cache")
    if file not in last.labels or not 0 <= file < len(cache.grids[0].sizes):
        raise ProtocolError("lists a file that it does not describe")
    heard = [each.layers(cache) for each in rounds]
    data, start = scratch("file", sum(int(grid.sizes[file]) for grid in cache.grids)), 0
    for layer, cached in enumerate(cache.layers):
        end = start + int(cached.grid.sizes[file])
        try:
            decode(cached, [layers[layer] for layers in heard], file, data[start:end])
        except UndecodableError as error:
            reason = f"piece {error.piece + 1} of file {file + 1} cannot be decoded from the cache and the packets"
            raise DecodingError(reason, (layer, file, error.piece)) from None
        start = end
    name, digest = last.labels[file]
    if blake3(data.data).digest() != digest:
        raise DecodingError("the decoded bytes do not match the file's digest")
    return name, data


class User:
    """Feed it with `receive`. When `can_decode`, call `decode`, which is slow, and then `conclude`."""

    def __init__(
        self, seed: int, slot: int | None, keeper: Keeper, shared: SharedFrames, cache: Cache | None = None
    ) -> None:
        self._seed, self._slot, self._keeper, self.cache = seed, slot, keeper, cache
        self._receiver = Receiver(shared)
        self._open: dict[int, _Open] = {}
        # How many of the open requests have had their last round.
        self._completed = 0
        self.placed = False
        self.outcomes: list[Outcome] = []

    @property
    def listening(self) -> bool:
        return bool(self._open)

    @property
    def can_decode(self) -> bool:
        return self._completed > 0 and bool(self._decodable())

    def hello(self) -> Message:
        held = (self.cache.ticket, self.cache.fingerprint) if self.cache else (None, None)
        return messages.Hello(self._seed, self._slot, *held)

    def ask(self, file: int | str, now: float) -> Message:
        assert self.cache is not None, "placement comes first"
        outcome = Outcome(file, now, self.cache.ticket, len(self.outcomes))
        self.outcomes.append(outcome)
        self._open[outcome.number] = _Open(outcome)
        return messages.Request(outcome.number, outcome.ticket, file)

    def leave(self, now: float) -> Message:
        self.close_all(now, "left", None)
        return messages.Withdraw()

    def close_all(self, now: float, status: Status, reason: str | None) -> None:
        for request in list(self._open.values()):
            self._close(request, now, status, reason)

    def receive(self, message: Incoming, now: float) -> list[Message]:
        match message:
            case Delivery():
                self._take(message)
            case Shards():
                if self._open:
                    self._receiver.hear(message)
            case Cache():
                self._keeper.keep_cache(message.frame)
                self.cache, self.placed = message, True
                return [messages.Stored()] if self._slot is None else []
            case messages.Accepted(number, serial):
                if number in self._open:
                    self._open[number].serial = serial
            case messages.Poll():
                return [self._answer(message)]
            case messages.Kept() if self.cache:
                self.placed = True
            case messages.Declined(number, reason) if number in self._open:
                self._open[number].outcome.declined = True
                self._close(self._open[number], now, "failed", reason)
            case messages.Abandoned(number, serials):
                self._receiver.drop(number)
                for request in [each for each in self._open.values() if each.serial in serials]:
                    self._close(request, now, "failed", GAVE_UP)
            case _:
                raise ProtocolError(f"has an unexpected {type(message).__name__} message")
        return []

    def decode(self) -> None:
        for request in self._decodable():
            assert self.cache is not None and request.serial is not None
            outcome = request.outcome
            try:
                self._keeper.keep_file(*rebuild(self.cache, request.rounds, request.serial))
                outcome.status = "verified"
            except DecodingError as error:
                outcome.status, outcome.reason, outcome.undecodable = "failed", str(error), error.term

    def conclude(self, now: float) -> list[Message]:
        done: list[Message] = []
        for request in list(self._open.values()):
            if (status := request.outcome.status) and request.serial is not None:
                self._close(request, now, status, request.outcome.reason)
                done.append(messages.Done(request.serial, status == "verified"))
        return done

    def _answer(self, poll: messages.Poll) -> Message:
        answer = self._receiver.answer(poll) if self._open else b""
        if isinstance(answer, Delivery):
            self._take(answer)
            answer = b""
        return messages.Lack(poll.round, answer)

    def _take(self, delivery: Delivery) -> None:
        for request in self._open.values():
            if request.serial is not None and (listing := delivery.listings.get(request.serial)):
                request.rounds.append(delivery)
                if listing.complete and request.last_round is None:
                    self._completed += 1
                    request.last_round = delivery.round

    def _decodable(self) -> list[_Open]:
        # A round that is still under repair may hold pieces that a later one builds on.
        oldest_gap = min(self._receiver.incomplete) if self._receiver.incomplete else None
        return [
            each
            for each in self._open.values()
            if each.last_round is not None and (oldest_gap is None or each.last_round < oldest_gap)
        ]

    def _close(self, request: _Open, now: float, status: Status, reason: str | None) -> None:
        outcome = request.outcome
        outcome.finished_at, outcome.status, outcome.reason = now, status, reason
        self._completed -= request.last_round is not None
        del self._open[outcome.number]
        if not self._open:
            self._receiver.clear()
