"""A class to time `ccemu check` with: Maddah-Ali and Niesen's scheme for t = 2, which has 10 pieces for 5 users."""

from collections.abc import Iterator
from itertools import combinations

from emulator import Scheme

Piece = tuple[int, frozenset[int]]


class TenPieces(Scheme):
    def pieces(self) -> list[frozenset[int]]:
        return list(map(frozenset, combinations(range(1, self.users + 1), 2)))

    def cache(self, user: int) -> list[Piece]:
        return [(file, pair) for file in range(1, self.files + 1) for pair in self.pieces() if user in pair]

    def packets(self, demands: dict[int, int]) -> Iterator[list[Piece]]:
        for served in map(frozenset, combinations(demands, 3)):
            yield [(demands[user], served - {user}) for user in served]
