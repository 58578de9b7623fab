"""A scheme of one's own: users pair up, and each pair shares one XOR. docs/own-scheme.md walks through it."""

from collections.abc import Iterator
from fractions import Fraction

from emulator import Scenario, Scheme, run

Piece = tuple[int, str]


class Pairs(Scheme):
    """For M = N/2 and an even K. Odd users cache every left half, and even users every right half."""

    def pieces(self) -> list[str]:
        return ["left", "right"]

    def cache(self, user: int) -> list[Piece]:
        half = "left" if user % 2 else "right"
        return [(file, half) for file in range(1, self.files + 1)]

    def packets(self, demands: dict[int, int]) -> Iterator[list[Piece]]:
        for odd in range(1, self.users, 2):
            yield [(demands[odd], "right"), (demands[odd + 1], "left")]

    def rate(self, demands: dict[int, int]) -> Fraction:
        return Fraction(self.users, 4)


if __name__ == "__main__":
    report = run(Scenario(scheme=Pairs, files=6, users=6, memory=3))
    print(f"ok: {report.ok}, measured: {report.rate.measured}, formula: {report.rate.theory}")
