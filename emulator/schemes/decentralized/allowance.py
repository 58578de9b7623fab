"""Keeps delivery by deadline within what the same caches would send without coding.

Without coding, a due request's file goes out once for all who wait for it. A coded round may leave some of those
short, and each such file can later cost one more sending. So a coded round is allowed only while the bytes saved so
far cover all of these.
"""

from collections.abc import Collection, Mapping


class Allowance:
    """Requests are known by rising numbers."""

    def __init__(self) -> None:
        self._saved = 0
        # By file: the newest request that a sending without coding would have served, and what completing it may cost.
        self._served_until: dict[int, int] = {}
        self._owed: dict[int, int] = {}

    def fall_due(self, request: int, file: int, newest: int, uncoded_bytes: int) -> None:
        if request > self._served_until.get(file, -1):
            self._served_until[file], self._owed[file] = newest, uncoded_bytes
            self._saved += uncoded_bytes

    def allows(self, size: int, waiting: Mapping[int, Collection[int]], completed: Collection[int]) -> bool:
        """A coded round of this size, which completes these of the requests that are `waiting` for each file."""

        def is_short(file: int, done: Collection[int]) -> bool:
            return (
                next((each for each in waiting.get(file, ()) if each not in done), float("inf"))
                <= self._served_until[file]
            )

        self._owed = {file: cost for file, cost in self._owed.items() if is_short(file, ())}
        return self._saved - size >= sum(cost for file, cost in self._owed.items() if is_short(file, completed))

    def spend(self, size: int) -> None:
        self._saved -= size
