"""A group is the users who want one file."""

import numpy as np

from emulator.kernels.arrays import Array


class Groups:
    """Groups are in file order. `of[u]` is user u's group, and `members` lists the users group by group."""

    def __init__(self, demands: Array, ranks: Array | None = None) -> None:
        """`ranks` puts the files in another order than their numbers'."""
        keys = demands if ranks is None else ranks[demands]
        self.members = np.argsort(keys, kind="stable")
        rising, opens = keys[self.members], np.ones(len(demands) + 1, np.bool_)
        np.not_equal(rising[1:], rising[:-1], out=opens[1:-1])
        self.starts = np.flatnonzero(opens)
        self.of: Array = np.searchsorted(rising[self.starts[:-1]], keys)
        self.leaders: Array = self.members[self.starts[:-1]]
        self.files: Array = demands[self.leaders]
        self.lasts: Array = self.members[self.starts[1:] - 1]

    def __len__(self) -> int:
        return len(self.files)

    def __getitem__(self, group: int) -> Array:
        return self.members[self.starts[group] : self.starts[group + 1]]

    def links(self) -> Array:
        """Return the neighbours in each group's chain, as rows of two users."""
        pairs = np.stack([self.members[:-1], self.members[1:]], axis=1)
        within: Array = pairs[self.of[pairs[:, 0]] == self.of[pairs[:, 1]]]
        return within
