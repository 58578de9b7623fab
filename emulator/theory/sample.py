"""The demands that a check tries: all of them, or a seeded sample with every pattern of repeats in it."""

from collections.abc import Iterable
from itertools import islice, product
from typing import Literal, NamedTuple

import numpy as np

from emulator.formulas.demands import Demands, group_sizes, groupings, in_turn
from emulator.plan.seeds import derived

# A sample has a demand for each of these, which go from the finest to the coarsest.
Coverage = Literal["demand", "grouping of the users", "pattern of repeats", "number of distinct files"]

# At least this share of a sample is drawn uniformly, for the mean.
_DRAWN = 0.1


class DemandSample(NamedTuple):
    """`listed` is in the dictionary's order. Those that were `chosen` to cover a pattern are no uniform draws."""

    listed: Iterable[Demands]
    size: int
    covers: Coverage
    chosen: frozenset[Demands] = frozenset()


def every_demand(files: int, users: int) -> DemandSample:
    return DemandSample(product(range(1, files + 1), repeat=users), files**users, "demand")


def sample_of(files: int, users: int, size: int, seed: int) -> DemandSample:
    """`size` must be less than N^K. A pattern's files and users are drawn too, since no symmetry is assumed."""
    generator = np.random.default_rng(derived(seed, "check"))
    covers, patterns = _patterns(files, users, int((1 - _DRAWN) * size))
    chosen = set()
    for pattern in patterns:
        names = generator.choice(files, max(pattern), replace=False) + 1
        placed = np.array(pattern) if covers == "grouping of the users" else generator.permutation(pattern)
        chosen.add(tuple(names[placed - 1].tolist()))
    listed = set(chosen)
    while len(listed) < size:
        listed.update(map(tuple, generator.integers(1, files + 1, (size - len(listed), users)).tolist()))
    return DemandSample(sorted(listed), len(listed), covers, frozenset(chosen))


def _patterns(files: int, users: int, most: int) -> tuple[Coverage, list[Demands]]:
    """Return the finest patterns of which there are no more than `most`."""
    if len(finest := list(islice(groupings(files, users), most + 1))) <= most:
        return "grouping of the users", finest
    if len(sizes := list(islice(group_sizes(files, users), most + 1))) <= most:
        return "pattern of repeats", [tuple(f for f, size in enumerate(own, 1) for _ in range(size)) for own in sizes]
    return "number of distinct files", [in_turn(distinct, users) for distinct in range(1, min(files, users) + 1)]
