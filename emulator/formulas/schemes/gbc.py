"""Group-based centralized caching (Amiri, Yang and Gündüz), at M = N/K with K pieces: e - e(e+1)/2K.

Below that point it shares memory with `cfl`, and above it with `man` from t = max(2, t*).

>>> GbcCorner(files=3, users=10).rate(3)
Fraction(12, 5)
"""

from bisect import bisect_left
from collections.abc import Iterable
from fractions import Fraction

from emulator.formulas.corner import Corner
from emulator.formulas.formula import CornerFormula
from emulator.formulas.schemes.gomez import CflFormula
from emulator.formulas.schemes.man import ManFormula


class GbcCorner(Corner):
    scheme = "gbc"

    @property
    def memory(self) -> Fraction:
        return Fraction(self.files, self.users)

    @property
    def pieces(self) -> int:
        return self.users

    def rate(self, distinct: int) -> Fraction:
        return distinct - Fraction(distinct * (distinct + 1), 2 * self.users)


class GbcFormula(CornerFormula):
    def corners(self, files: int, users: int, near: Fraction | None = None) -> Iterable[Corner]:
        own = self.small_corners(files, users)
        if near is not None and near * users <= files:
            return own
        return [*own, *ManFormula().corners(files, users, near, first=max(2, t_star(files, users) or 2))]

    def small_corners(self, files: int, users: int) -> Iterable[Corner]:
        return [*CflFormula().corners(files, users), GbcCorner(files, users)]


def t_star(files: int, users: int) -> int | None:
    """Return the `man` corner whose memory sharing with `cfl` is cheapest at M = N/K. It needs 2 ≤ N ≤ K."""
    n, k = files, users
    if not 2 <= n <= k:
        return None

    def shared_rate(t: int) -> Fraction:
        weighted = (n - 1) * (k - t) * k + n * n * (k - 1) * (t * t - 1)
        return Fraction(weighted, k * (t + 1) * (t * n - 1))

    # The chord from a point to a convex curve falls and then rises, so the first t that is no worse than the next wins.
    return 1 + bisect_left(range(1, k), True, key=lambda t: shared_rate(t) <= shared_rate(t + 1))
