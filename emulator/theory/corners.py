"""The corner points (M, R) of the centralized schemes. Each has a construction."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import ceil, comb, floor, lgamma, log, log10, perm

from emulator.errors import InputError
from emulator.theory.names import NEEDS_MANY_USERS

BY_SUBSETS = ("man", "wtp", "yma")


@dataclass(frozen=True)
class Corner:
    """One construction. `order` is t for the subset schemes and g for `gomez` and `cfl`."""

    construction: str
    files: int
    users: int
    order: int = 0

    @property
    def name(self) -> str:
        if self.construction in BY_SUBSETS:
            return f"{self.construction} (t = {self.order})"
        if self.construction == "gomez":
            return f"gomez (g = {self.order})"
        return {"empty": "uncached", "full": "cached whole"}.get(self.construction, self.construction)

    @cached_property
    def memory(self) -> Fraction:
        match self.construction:
            case "empty":
                return Fraction(0)
            case "full":
                return Fraction(self.files)
            case "gbc":
                return Fraction(self.files, self.users)
            case "ag":
                return Fraction(self.files - 1, self.users)
            case "cfl" | "gomez":
                return Fraction(self.files, self.users * self.order)
        return Fraction(self.order * self.files, self.users)

    @cached_property
    def pieces(self) -> int:
        match self.construction:
            case "empty" | "full":
                return 1
            case "gbc":
                return self.users
            case "ag":
                return 2 * self.users
            case "cfl" | "gomez":
                return self.users * comb(self.files - 1, self.order - 1)
        return comb(self.users, self.order)

    @property
    def log_pieces(self) -> float:
        """log10 of `pieces`, at once even where the exact count has too many digits to work out."""
        if self.construction in BY_SUBSETS:
            return _log_comb(self.users, self.order)
        if self.construction == "gomez":
            return log10(self.users) + _log_comb(self.files - 1, self.order - 1)
        return log10(self.pieces)

    @cached_property
    def worst_rate(self) -> Fraction:
        return self.rate(min(self.files, self.users))

    def rate(self, distinct: int) -> Fraction:
        """The rate when `distinct` different files are requested."""
        e, k, t = distinct, self.users, self.order
        match self.construction:
            case "empty":
                return Fraction(e)
            case "full":
                return Fraction(0)
            case "gbc":
                return e - Fraction(e * (e + 1), 2 * k)
            case "ag":
                return Fraction(1) if e == 1 else e - Fraction(e * e, 2 * k)
            case "cfl" | "gomez" if e == self.files:
                return e - Fraction(e * (e + 1), (t + 1) * k)
            case "cfl" | "gomez":
                saved = e * (e + 1) * comb(e - 1, t - 1)
                return e - Fraction(saved, (t + 1) * self.pieces) if saved else Fraction(e)
            case "man":
                return Fraction(k - t, t + 1) if e * (t + 1) >= k else Fraction(e * (k - t), k)
            case "wtp":
                mixed = Fraction((k - t) * (k - 1 + (e - 1) * (k - 1 - t)), k * (k - 1))
                return min(Fraction(k - t, t + 1), mixed)
        # C(K-e,t+1) / C(K,t+1) is symmetric in e and t+1, so take the shorter product.
        short, long = sorted((e, t + 1))
        leaderless = perm(k - long, short)
        sets = perm(k, short) if leaderless else 1
        return Fraction((k - t) * (sets - leaderless), (t + 1) * sets)


def _log_comb(n: int, k: int) -> float:
    return (lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)) / log(10)


def t_star(files: int, users: int) -> int | None:
    """The `man` corner whose memory sharing with `cfl` is cheapest at M = N/K. Needs 2 ≤ N ≤ K."""
    n, k = files, users
    if not 2 <= n <= k:
        return None

    def shared_rate(t: int) -> Fraction:
        weighted = (n - 1) * (k - t) * k + n * n * (k - 1) * (t * t - 1)
        return Fraction(weighted, k * (t + 1) * (t * n - 1))

    # The chord from a point to a convex curve falls and then rises, so the first t that is no worse than the next wins.
    return 1 + bisect_left(range(1, k), True, key=lambda t: shared_rate(t) <= shared_rate(t + 1))


def corners(scheme: str, files: int, users: int, near: Fraction | None = None) -> list[Corner]:
    """A scheme's corners by rising memory. With `near`, some far from that memory are left out."""
    if scheme in NEEDS_MANY_USERS and files > users:
        raise InputError(
            f"scheme: {scheme} needs at least as many users as files, but N = {files} and K = {users}; "
            "raise users, or use gbc, yma or best"
        )
    # Later entries win where two share a memory: the plain ends, then the scheme's own construction.
    listed = [*_inner_corners(scheme, files, users, near), *ends(files, users)]
    by_memory = {corner.memory: corner for corner in listed}
    return [by_memory[memory] for memory in sorted(by_memory)]


def ends(files: int, users: int) -> list[Corner]:
    return [Corner("empty", files, users), Corner("full", files, users)]


def _inner_corners(scheme: str, files: int, users: int, near: Fraction | None) -> Iterator[Corner]:
    if scheme in ("cfl", "ag", "gbc") and files <= users:
        yield Corner("cfl", files, users, files)
    if scheme in ("ag", "gbc"):
        yield Corner(scheme, files, users)
    if scheme == "gomez":
        yield from (Corner(scheme, files, users, g) for g in range(1, files + 1))
    level = None if near is None else near * users / files
    if scheme in BY_SUBSETS:
        yield from (Corner(scheme, files, users, t) for t in _orders(1, users, level))
    if scheme == "gbc" and (level is None or level > 1):
        first = max(2, t_star(files, users) or 2)
        yield from (Corner("man", files, users, t) for t in _orders(first, users, level))


def _orders(first: int, users: int, level: Fraction | None) -> Iterable[int]:
    if level is None:
        return range(first, users)
    return [t for t in (first, floor(level), ceil(level)) if first <= t < users]
