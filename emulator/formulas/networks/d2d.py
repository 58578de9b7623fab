"""Only users send. A symbol with g users takes g / (g-1) pieces' time, which for `man` makes N/M - 1.

That is Ji, Caire and Molisch's scheme. Where demands repeat, a sender of `man` leaves out what its other packets imply.

>>> corner = DeviceToDevice(users=4).coded(files=4, memory=Fraction(2))[1]
>>> corner.distinct_rate, corner.rate_for([1, 2, 1, 1])
(Fraction(1, 1), Fraction(11, 12))
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import comb, lcm
from typing import Any

from emulator.errors import InputError
from emulator.formulas.envelope import Share
from emulator.formulas.networks.base import Budget, NetworkWithConstructions
from emulator.formulas.networks.corners import GivenArray, NetworkCorner, Spread, man_array, orders_to_try, spread
from emulator.formulas.schemes.arrays import ArrayCorner


@dataclass(frozen=True, kw_only=True)
class _LeaderCorner(NetworkCorner):
    """Each sender runs `yma` among the others, with t - 1."""

    t: int

    def rate_for(self, demands: Sequence[int]) -> Fraction:
        wanted, others = Counter(demands), self.users - 1
        # For each sender, how many files the others want.
        seen = Counter(len(wanted) - (wanted[file] == 1) for file in demands)
        implied = sum(senders * comb(others - files, self.t) for files, senders in seen.items())
        return self.distinct_rate - Fraction(implied, self.pieces)


@dataclass(frozen=True)
class DeviceToDevice(NetworkWithConstructions):
    kind = "d2d"
    takes_classes = True

    @property
    def columns(self) -> int:
        return self.users

    def split(self, scheme: str, files: int, memory: Fraction, budget: Budget) -> list[Share]:
        if memory * self.users < files:
            raise InputError(
                f"memory: under d2d the caches together must hold the library, but K·M = {memory * self.users} is "
                f"less than N = {files:,}; give at least memory = {Fraction(files, self.users)}"
            )
        return super().split(scheme, files, memory, budget)

    def split_given(self, files: int, array: GivenArray) -> list[Share]:
        return [Share(self.from_array(files, array), Fraction(1))]

    def coded(self, files: int, memory: Fraction) -> list[NetworkCorner]:
        orders = orders_to_try(self.users - 1, memory * self.users / files)
        return [*(self._led(files, order) for order in orders), self.plain(files, memory)[-1]]

    def plain(self, files: int, memory: Fraction) -> list[Spread]:
        users = self.users
        return [spread(files, users, users, copies, users - copies, self.reads) for copies in sorted({1, users})]

    def takes(self, array: ArrayCorner) -> bool:
        """Unless a copy of the array is cut short, all its symbols have equally many cells."""
        return bool(array.order.stretched or self.users % array.order.columns == 0)

    def from_array(self, files: int, array: ArrayCorner) -> NetworkCorner:
        """A symbol with one cell is sent plain."""
        users, pieces, stars, symbols = array.shape
        gains = array.gains if isinstance(array, GivenArray) else [(users * (pieces - stars) // symbols, symbols)]
        return NetworkCorner(
            files,
            users,
            ("shared_out", array, False),
            name=array.name,
            memory=Fraction(files * stars, pieces),
            pieces=pieces * lcm(*(max(1, gain - 1) for gain, _ in gains)),
            distinct_rate=Fraction(sum(Fraction(count * gain, max(1, gain - 1)) for gain, count in gains), pieces),
            shape=array.shape,
        )

    def _led(self, files: int, order: int) -> NetworkCorner:
        array = man_array(self.users, order)
        own = {"name": f"d2d (t = {order})", "order": ("shared_out", array, True)}
        facts: dict[str, Any] = vars(self.from_array(files, array)) | own
        return _LeaderCorner(**facts, t=order)
