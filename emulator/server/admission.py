"""A user who asks for thousands of files at once gets them some at a time.

Planning a round and decoding from it both take the square of its requests. One user's requests cannot be coded with
each other, so little is lost if only some wait in the policy, and the rest wait here.
"""

from collections.abc import Callable, Iterable
from itertools import islice

from emulator.server.ledger import Asked

MOST_HELD = 64


class Admission:
    """`is_held` says whether the request with some serial still waits in the policy."""

    def __init__(self, is_held: Callable[[int], bool]) -> None:
        self._is_held = is_held
        # These have each connection's latest serials, and each file's last one.
        self._admitted: dict[int, list[int]] = {}
        self._last_for: dict[int, int] = {}
        # These have each connection's deferred requests by file, the oldest first, and how many they are.
        self._deferred: dict[int, dict[int, list[Asked]]] = {}
        self._counts: dict[int, int] = {}

    def count_for(self, peer: int) -> int:
        return self._counts.get(peer, 0)

    def must_wait(self, asked: Asked) -> bool:
        """A request for a file that someone else waits for never does, since one sending serves both."""
        is_shared = asked.file in self._last_for and self._is_held(self._last_for[asked.file])
        return not is_shared and (asked.peer in self._deferred or len(self._held_for(asked.peer)) >= MOST_HELD)

    def defer(self, asked: Asked) -> None:
        self._deferred.setdefault(asked.peer, {}).setdefault(asked.file, []).append(asked)
        self._counts[asked.peer] = self.count_for(asked.peer) + 1

    def note_admitted(self, asked: Asked, serial: int) -> None:
        self._admitted.setdefault(asked.peer, []).append(serial)
        self._last_for[asked.file] = serial

    def next_turn(self) -> list[Asked]:
        """Once some connection has nothing left in the policy, release the next files of all, for all who want them."""
        if all(map(self._held_for, self._deferred)):
            return []
        files = dict.fromkeys(file for own in self._deferred.values() for file in islice(own, MOST_HELD))
        return self.release(files)

    def release(self, files: Iterable[int]) -> list[Asked]:
        """Take out every deferred request for these files."""
        released = [each for file in files for own in self._deferred.values() for each in own.pop(file, ())]
        for each in released:
            self._counts[each.peer] -= 1
        self._deferred = {peer: own for peer, own in self._deferred.items() if own}
        return released

    def forget(self, peer: int) -> None:
        for each in (self._admitted, self._deferred, self._counts):
            each.pop(peer, None)

    def _held_for(self, peer: int) -> list[int]:
        held = self._admitted[peer] = list(filter(self._is_held, self._admitted.get(peer, ())))
        return held
