"""What a user of files and a viewer have in common: getting a cache, hearing rounds, and asking for their repair."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from emulator.client.receiver import Receiver, SharedFrames
from emulator.client.relay import carry_out
from emulator.kernels.arrays import Array
from emulator.request_table import RequestTable, Status
from emulator.wire import messages
from emulator.wire.bulk import Cache, Delivery, RefillPart
from emulator.wire.datagram import Shards
from emulator.wire.framing import Frame, ProtocolError
from emulator.wire.messages import Message
from emulator.wire.signals import Signals

GAVE_UP = "too few datagrams arrived, and the server gave up repair"


class Updated:
    """`Updated` wakes a user whose shared cache has had an update. It crosses no link."""


# This is what has come while the user rested, and needs no answer.
Unread = list[Delivery | messages.Accepted]
Incoming = Message | Cache | Delivery | Signals | RefillPart | Shards | Updated | Unread


class Outlet:
    """A user hands its cache and its files to an `Outlet`. This base class keeps nothing."""

    @property
    def keeps_files(self) -> bool:
        """A viewer holds on to what it has played only for an outlet that wants it."""
        return type(self) is not Outlet

    def keep_cache(self, frame: Frame) -> None: ...

    def keep_file(self, name: str, data: Array) -> None:
        """Take a file whose digest has matched. `data` is reused afterwards."""

    def finish(self) -> None:
        """Finish keeping the files so far, before the server is told of them."""


class CacheAccess(NamedTuple):
    """A user asks for the cache at `place`, and may have `held` it already. It may also read those `nearby`."""

    place: int | None
    held: Cache | None = None
    is_shared: bool = False
    nearby: Sequence[Cache] = ()


class Listener(ABC):
    """Feed it with `receive`. While `can_decode`, call `decode_and_verify`, which is slow, and then `conclude`.

    It writes what becomes of its requests into `table`, which it never reads.
    """

    def __init__(
        self, seed: int, access: CacheAccess, outlet: Outlet, shared: SharedFrames, table: RequestTable
    ) -> None:
        self._seed, self._outlet, self._table, self._receiver = seed, outlet, table, Receiver(shared)
        self._place, self.cache, self._shares_cache, self._nearby = access
        self._asked = 0
        # These are frames that it has made for the other users, until its line takes them.
        self.to_send: tuple[Frame, ...] = ()
        self.placed = self.follows = False

    @property
    @abstractmethod
    def waiting(self) -> bool: ...

    @property
    @abstractmethod
    def can_decode(self) -> bool: ...

    @property
    @abstractmethod
    def decoding_effort(self) -> int:
        """This estimates how many bytes `decode_and_verify` has to go through for one file."""

    @abstractmethod
    def decode_and_verify(self) -> None: ...

    @abstractmethod
    def conclude(self, now: float) -> list[Message]: ...

    @abstractmethod
    def keep_in_step(self, wake: Callable[[], None]) -> None:
        """Call this when nothing is left to decode. `wake` is called once a request may have the cache it needs."""

    @abstractmethod
    def close_all(self, now: float, status: Status, reason: str | None) -> None: ...

    @abstractmethod
    def _take(self, delivery: Delivery) -> None: ...

    @abstractmethod
    def _note_serial(self, accepted: messages.Accepted) -> None: ...

    @abstractmethod
    def _decline(self, number: int, now: float, reason: str) -> None: ...

    @abstractmethod
    def _abandon(self, serials: list[int], now: float) -> None: ...

    @property
    def listening(self) -> bool:
        return self.waiting or self.follows

    @property
    def follows_for_others(self) -> bool:
        return self.follows and self._shares_cache

    def hello(self) -> messages.Hello:
        held = (self.cache.wire_id, self.cache.fingerprint) if self.cache else (None, None)
        return messages.Hello(self._seed, self._place, *held)

    def take_cache(self, cache: Cache) -> list[Message]:
        self.cache, self.placed, self.follows = cache, True, cache.follows
        return [messages.Stored()] if self._place is None else []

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
            case messages.Declined(number, reason):
                self._decline(number, now, reason)
            case messages.Abandoned(number, serials):
                self.follows = False  # The server has stopped counting on this cache too.
                self._receiver.drop(number)
                self._abandon(serials, now)
            case messages.SendOrder():
                self.to_send += (carry_out(message, self.cache, None),)
            case Updated():
                pass
            case _:
                raise ProtocolError(f"has an unexpected {type(message).__name__} message")
        return []

    def _answer(self, poll: messages.Poll) -> Message:
        answer = self._receiver.answer(poll) if self.listening else b""
        if isinstance(answer, Delivery):
            self._take(answer)
            answer = b""
        return messages.Lack(poll.round, answer)

    def _add_row(self, now: float) -> tuple[int, int]:
        """Note a new request, and return its row and its number."""
        table, row, number = self._table, self._table.add(), self._asked
        table.user_seed[row], table.number[row], table.requested_at[row] = self._seed, number, now
        self._asked += 1
        return row, number
