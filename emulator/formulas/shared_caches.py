"""Caches that serve several users each. Round r takes the r-th demand of every cache that has one.

With `man`, loads L(1) ≥ ... ≥ L(Λ) and all demands distinct, that is Parrinello, Ünsal and Elia's
Σ L(r) · C(Λ-r, t) / C(Λ, t).

>>> rounds([3, 2, 2, 1])
{4: 1, 3: 1, 1: 1}
"""

from collections import Counter
from collections.abc import Callable, Sequence
from fractions import Fraction

from emulator.formulas.envelope import Share


def loads_of(caches: int | Sequence[int], users: int) -> tuple[int, ...]:
    """Count each cache's users. They are dealt to a number of caches in turn."""
    if isinstance(caches, int):
        return tuple(users // caches + (cache < users % caches) for cache in range(caches))
    return tuple(caches)


def rounds(loads: Sequence[int]) -> dict[int, int]:
    """Count the rounds by how many caches take part in them."""
    rising = [0, *sorted(loads)]
    return {len(loads) - i: rising[i + 1] - rising[i] for i in range(len(loads)) if rising[i + 1] > rising[i]}


def over_rounds(loads: Sequence[int], rate_of_some: Callable[[int], Fraction | None]) -> Fraction | None:
    """Return the rate when no two caches want one file, or None if some round has no formula."""
    total = Fraction(0)
    for present, count in rounds(loads).items():
        if (rate := rate_of_some(present)) is None:
            return None
        total += count * rate
    return total


def corners_rate(shares: Sequence[Share], loads: Sequence[int], distinct: int) -> Fraction | None:
    """`loads` count each cache's different demands, and `distinct` all of them together."""
    total = Fraction(0)
    for corner, fraction in shares:
        if corner.pieces == 1:  # Such a corner sends each file once, whoever wants it.
            rate: Fraction | None = corner.rate(distinct)
        else:
            rate = over_rounds(loads, corner.rate_of_some) if sum(loads) == distinct else None
        if rate is None:
            return None
        total += fraction * rate
    return total


def dealt(loads: Sequence[int]) -> list[int]:
    """Return each user's cache. Users are dealt in turn, passing over the caches that have all of theirs."""
    caches: list[int] = []
    taking, turn = list(range(len(loads))), 0
    for count in rounds(loads).values():
        taking = [cache for cache in taking if loads[cache] > turn]
        caches += taking * count
        turn += count
    return caches


def demands_by_cache(caches: Sequence[int], demands: Sequence[int]) -> list[int]:
    """Count the different files that each cache wants, of the caches that want any."""
    return list(Counter(cache for cache, _ in set(zip(caches, demands, strict=True))).values())
