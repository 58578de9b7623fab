"""Which cache a user gets, where the server lays the caches out."""

import numpy as np

from emulator.protocol.framing import ProtocolError
from emulator.protocol.messages import Hello
from emulator.schemes.base import BuiltScheme

SEED_LIMIT = 1 << 53


class Places:
    def __init__(self, scheme: BuiltScheme, fingerprint: bytes) -> None:
        self._scheme, self._fingerprint = scheme, fingerprint
        count = 0 if scheme.tickets is None else len(scheme.tickets)
        # Those who have stored a place's cache hold it even while they are away.
        self._holders, self.present = np.zeros(count, np.int64), np.zeros(count, np.int64)

    def place_of(self, ticket: int) -> int | None:
        return None if self._scheme.tickets is None else self._scheme.place_of(ticket)

    def choose(self, hello: Hello) -> tuple[int, bool]:
        """The user's ticket, and whether the cache that it has is still good."""
        tickets, held = self._scheme.tickets, hello.ticket if hello.fingerprint == self._fingerprint else None
        if tickets is None:
            return _checked(hello.seed if held is None else held, SEED_LIMIT), held is not None
        if held is not None and hello.slot in (None, self.place_of(held)):
            _checked(self._scheme.place_of(held), len(tickets))
            return held, True
        place = int(self._holders.argmin()) if hello.slot is None else hello.slot
        return int(tickets[_checked(place, len(tickets))]), False

    def enter(self, ticket: int, kept: bool) -> bool:
        """Returns whether this user is to go on holding its place after it leaves."""
        if (place := self.place_of(ticket)) is None:
            return False
        first_back = kept and not self._holders[place]
        self._holders[place] += 1
        self.present[place] += 1
        return bool(first_back)

    def leave(self, ticket: int, holds_on: bool) -> None:
        if (place := self.place_of(ticket)) is not None:
            self._holders[place] -= not holds_on
            self.present[place] -= 1


def _checked(number: int, limit: int) -> int:
    if not 0 <= number < limit:
        raise ProtocolError(f"asks to be user {number + 1}, but users run from 1 to {limit}")
    return number
