"""What the users do, and when."""

from collections.abc import Iterator

import numpy as np

from emulator.client.life import LEAVE, Action
from emulator.kernels.arrays import Array, offsets

_READ_AT_ONCE = 4096


class Script:
    """A `Script` has all users' actions, in order of time and then of user. `caches` has each user's cache.

    If the actions are viewings, `stretches` has a row for each: its seconds watched, and those skipped.
    """

    def __init__(self, times: Array, users: Array, files: Array, caches: Array, stretches: Array | None = None) -> None:
        order = np.lexsort((users, times))
        self._stretches = None if stretches is None else stretches[order]
        self.times, self.users, self.files, self.caches = times[order], users[order], files[order], caches
        self.requests = int(np.count_nonzero(files != LEAVE))
        by_user = np.argsort(self.users, kind="stable")
        self._times_by_user, self._files_by_user = self.times[by_user], self.files[by_user]
        self._stretches_by_user = np.zeros(0) if self._stretches is None else self._stretches[by_user]
        self._starts = offsets(np.bincount(users, minlength=len(caches)))

    def __iter__(self) -> Iterator[tuple[float, int, int]]:
        """Yield each action's time, user and file."""
        for first in range(0, len(self.times), _READ_AT_ONCE):
            part = slice(first, first + _READ_AT_ONCE)
            yield from zip(self.times[part].tolist(), self.users[part].tolist(), self.files[part].tolist(), strict=True)

    def actions_of(self, user: int) -> list[Action]:
        own = range(self._starts.item(user), self._starts.item(user + 1))
        return [(self._times_by_user.item(row), self._files_by_user.item(row)) for row in own]

    def stretches_of(self, user: int) -> list[list[float]]:
        return list(self._stretches_by_user[self._starts[user] : self._starts[user + 1]].tolist())

    def users_in_order(self) -> list[int]:
        return list(dict.fromkeys(self.users.tolist()))

    def only(self, actions: Array) -> "Script":
        stretches = None if self._stretches is None else self._stretches[actions]
        return Script(self.times[actions], self.users[actions], self.files[actions], self.caches, stretches)
