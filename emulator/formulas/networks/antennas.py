"""L antennas serve t + L users in each slot. At M = tN/K: (K - t) / min(K, t + L).

The rate is Shariatpanahi, Motahari and Khalaj's. Four families of arrays reach it, and the one with the fewest pieces
runs. In each, m users in a row may cache alike. With K' = K/m and t' = t/m:

    sets     C(K',t') · C(K'-t'-1, L/m - 1)   m divides L. Theirs for m = 1, and Lampiris and Elia's for m = L.
    windows  C(K',t') · (t+L) / gcd(m,L)      m ≤ L
    arcs     K' · (t+L) / gcd(m,L)            t ≤ L. If m divides L, it is K' · (t+L) / gcd(K-t, t+L).
    all      K / gcd(K,t)                     t + L ≥ K

>>> corner = Antennas(users=100, size=5).zero_forced(files=100, order=10)
>>> corner.pieces, corner.distinct_rate
(190, Fraction(6, 1))
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from math import comb, gcd

from emulator.errors import InputError
from emulator.formulas.networks.base import NetworkWithConstructions, array_corner
from emulator.formulas.networks.corners import NetworkCorner, PlainCorner, UsersByFile, lacking_share, spread
from emulator.formulas.schemes.arrays import ArrayCorner, Shape

# Each user's channel is the powers of an element of its own in GF(256).
MOST_USERS = 255


@dataclass(frozen=True, kw_only=True)
class _Uncached(PlainCorner):
    """A file that L or more want goes to them all at once. The other users are served L at a time."""

    def by_file(self, groups: UsersByFile) -> dict[int, Fraction]:
        at_a_time = min(self.pieces, sum(len(users) for users in groups.values() if len(users) < self.pieces))
        return {
            file: Fraction(len(users), at_a_time) if len(users) < self.pieces else Fraction(1)
            for file, users in groups.items()
        }


@dataclass(frozen=True)
class Antennas(NetworkWithConstructions):
    kind = "antennas"

    def __post_init__(self) -> None:
        if max(self.users, self.size) > MOST_USERS:
            key = "users" if self.users > MOST_USERS else "network"
            raise InputError(f"{key}: GF(256) has channels for {MOST_USERS} users and as many antennas; give fewer")

    @property
    def columns(self) -> int:
        return -(-self.users // self.size)

    def coded(self, files: int, memory: Fraction) -> list[NetworkCorner]:
        uncached, whole = self.plain(files, memory)
        return [uncached, *(self.zero_forced(files, order) for order in range(1, self.users)), whole]

    def plain(self, files: int, memory: Fraction) -> list[PlainCorner]:
        users, at_a_time = self.users, min(self.size, self.users)
        rate = Fraction(users, at_a_time)
        uncached = _Uncached(files, users, ("uncached",), name="uncached", pieces=at_a_time, distinct_rate=rate)
        return [uncached, spread(files, users, users, users, 0, self.reads)]

    def zero_forced(self, files: int, order: int) -> NetworkCorner:
        users, (pieces, family, alike) = self.users, min(self._families(order))
        slots = pieces * (users - order) // min(users, order + self.size)
        shape, held = Shape(users, pieces, pieces * order // users, slots), Fraction(order, users)
        name = f"{family} (t = {order}, m = {alike})"
        return array_corner(files, name, ("of_family", family, order, alike), held, shape, 1 - held)

    def from_array(self, files: int, array: ArrayCorner) -> NetworkCorner:
        """L users share each column."""
        shape, name = array.shape._replace(users=self.users), f"{array.name}, each column {self.size} times"
        held = Fraction(shape.stars, shape.pieces)
        return array_corner(files, name, ("repeated", array), held, shape, lacking_share(array))

    def _families(self, t: int) -> Iterator[tuple[int, str, int]]:
        k, antennas = self.users, self.size
        if t + antennas >= k:
            yield k // gcd(k, t), "all", 1
            return
        for m in (m for m in range(1, antennas + 1) if gcd(k, t) % m == 0):
            rows, turns = comb(k // m, t // m), (t + antennas) // gcd(m, antennas)
            yield rows * turns, "windows", m
            if antennas % m == 0:
                yield rows * comb((k - t) // m - 1, antennas // m - 1), "sets", m
                turns = (t + antennas) // gcd(k - t, t + antennas)
            if t <= antennas:
                yield k // m * turns, "arcs", m
