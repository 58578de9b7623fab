"""Demands up to the files' names, and their chances when every user chooses uniformly. Files count from 1."""

from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from math import perm

Demands = tuple[int, ...]

UNIFORM = "uniform"


@lru_cache(maxsize=4)
def distinct_chances(files: int, users: int) -> dict[int, Fraction]:
    """Return the chance of each number of distinct files.

    >>> [str(chance) for chance in distinct_chances(files=3, users=3).values()]
    ['1/9', '2/3', '2/9']
    """
    ways = [1] + [0] * min(files, users)
    for _ in range(users):
        ways = [0] + [ways[e] * e + ways[e - 1] * (files - e + 1) for e in range(1, len(ways))]
    return {e: Fraction(count, files**users) for e, count in enumerate(ways) if e}


def in_turn(distinct: int, users: int) -> Demands:
    """Deal so many files to the users in turn: 1, 2, ..., and then 1 again."""
    return tuple(user % distinct + 1 for user in range(users))


def groupings(files: int, users: int) -> Iterator[Demands]:
    """Yield a demand for each partition of the users into groups that want one file, in at most N groups.

    >>> list(groupings(files=2, users=3))
    [(1, 1, 1), (1, 1, 2), (1, 2, 1), (1, 2, 2)]
    """
    unfinished: list[Demands] = [(1,)]
    while unfinished:
        if len(start := unfinished.pop()) == users:
            yield start
        else:
            unfinished += [(*start, file) for file in range(min(files, max(start) + 1), 0, -1)]


def grouping_chance(demands: Demands, files: int) -> Fraction:
    return Fraction(perm(files, len(set(demands))), files ** len(demands))


def group_sizes(files: int, users: int) -> Iterator[tuple[int, ...]]:
    """Yield each way to split the users into groups, by their sizes alone, the largest first.

    >>> list(group_sizes(files=3, users=4))
    [(4,), (3, 1), (2, 2), (2, 1, 1)]
    """
    unfinished: list[tuple[int, ...]] = [()]
    while unfinished:
        if left := users - sum(start := unfinished.pop()):
            least = -(-left // (files - len(start)))
            unfinished += [(*start, size) for size in range(least, min([left, *start[-1:]]) + 1)]
        else:
            yield start
