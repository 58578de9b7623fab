"""The schemes of docs/research.md, which has the commands that check them."""

from collections.abc import Iterator
from itertools import combinations

from emulator import Scheme, gf256

Pair = tuple[int, ...]
Sum = list[tuple[int, Pair, int]]


class Mixed(Scheme):
    """Tian and Chen's idea for N = 2, K = 4 and M = 2/3. Each user caches four sums of its six pieces."""

    def pieces(self) -> list[Pair]:
        return list(combinations(range(1, 5), 2))

    def weight(self, row: int, column: int) -> int:
        """These make a Cauchy matrix, in which every square part can be inverted."""
        return gf256.inverse(row ^ (8 + column))

    def cache(self, user: int) -> Iterator[Sum]:
        own = [(file, pair) for file in (1, 2) for pair in self.pieces() if user in pair]
        for row in range(4):
            yield [(file, pair, self.weight(row, column)) for column, (file, pair) in enumerate(own)]

    def packets(self, demands: dict[int, int]) -> Iterator[Sum]:
        """Each user hears two more sums of its six pieces, and so has them all. Those open the other packets."""
        if len(set(demands.values())) == 1:
            yield from ([(demands[1], pair, 1)] for pair in self.pieces())
            return
        for file in (1, 2):
            askers = {user for user in demands if demands[user] == file}
            for others in sorted({tuple(sorted(set(pair) - askers)) for pair in self.pieces()}):
                alike = [pair for pair in self.pieces() if set(pair) - askers == set(others)]
                for row in range(sum(min(askers) not in pair for pair in alike)):
                    yield [(file, pair, gf256.power(2, row * column)) for column, pair in enumerate(alike)]


class FirstTry(Mixed):
    """The same with XORs in the caches, which is not enough."""

    def weight(self, row: int, column: int) -> int:
        return int(row <= column <= row + 2)


class Neighbours(Scheme):
    """A placement alone, for M = 2N/K. Each user caches its own piece of every file, and the next user's."""

    delivery = "adaptive"

    def pieces(self) -> int:
        return self.users

    def cache(self, user: int) -> list[tuple[int, int]]:
        return [(file, piece) for file in range(1, self.files + 1) for piece in (user, user % self.users + 1)]
