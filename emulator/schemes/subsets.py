"""Subsets of a fixed size, numbered in colexicographic order: {0,1}, {0,2}, {1,2}, {0,3}, ..."""

from functools import cached_property
from math import comb

import numpy as np

from emulator.kernels.arrays import Array


class Subsets:
    """`Subsets` are the `size`-subsets of range(`universe`). A set is a row of rising members."""

    def __init__(self, universe: int, size: int) -> None:
        self.universe, self.size = universe, size
        self.count = comb(universe, size)
        # weights[i, x - i] is C(x, i + 1). Only the band that a set can reach is kept, so nothing overflows.
        self.weights = np.empty((size, max(universe - size + 1, 0)), np.int64)
        row = np.arange(self.weights.shape[1])
        for place in range(size):
            self.weights[place] = row
            row = np.cumsum(row)

    @cached_property
    def members(self) -> Array:
        members = np.empty((self.count, self.size), np.int32)
        rest = np.arange(self.count)
        for place in reversed(range(self.size)):
            step = np.searchsorted(self.weights[place], rest, side="right") - 1
            members[:, place] = step + place
            rest -= self.weights[place, step]
        return members

    def holding(self, member: int) -> Array:
        return np.flatnonzero(self.members.ravel() == member) // max(self.size, 1)

    def rank(self, sets: Array) -> Array:
        places = np.arange(self.size)
        ranks: Array = self.weights[places, sets - places].sum(axis=1)
        return ranks

    def rank_without_each(self, larger: Array) -> Array:
        """For sets with one member too many, return each one's number without each of its members in turn."""
        places = np.arange(self.size)
        ranks = np.zeros(larger.shape, np.int64)
        ranks[:, 1:] = np.cumsum(self.weights[places, larger[:, :-1] - places], axis=1)
        ranks[:, :-1] += np.cumsum(self.weights[places, larger[:, 1:] - places][:, ::-1], axis=1)[:, ::-1]
        return ranks

    def orbits(self) -> tuple[Array, Array]:
        """Return all set numbers, grouped by rotation of the universe, and the size of each group.

        Every member lies in the same share of each orbit, so orbits make generations that suit all users.
        """
        turned = self.rank(np.sort((self.members + 1) % max(self.universe, 1), axis=1))
        least = np.arange(self.count)
        for _ in range(self.universe.bit_length()):
            least = np.minimum(least, least[turned])
            turned = turned[turned]
        return np.argsort(least, kind="stable"), np.unique(least, return_counts=True)[1]

    def has(self) -> Array:
        """Return a table whose `[set, element]` says whether the element is a member."""
        has = np.zeros((self.count, self.universe), np.bool_)
        has[np.arange(self.count)[:, None], self.members] = True
        return has

    def orbit_of_each(self) -> Array:
        order, sizes = self.orbits()
        return np.asarray(np.repeat(np.arange(len(sizes)), sizes)[np.argsort(order)])
