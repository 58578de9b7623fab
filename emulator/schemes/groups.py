"""A group is the users who want one file."""

import numpy as np

from emulator.coding.rows import Array


class Groups:
    """The groups in file order. `of[u]` is user u's group; `members` lists the users group by group."""

    def __init__(self, demands: Array) -> None:
        self.members = np.argsort(demands, kind="stable")
        rising, opens = demands[self.members], np.ones(len(demands) + 1, np.bool_)
        np.not_equal(rising[1:], rising[:-1], out=opens[1:-1])
        self.starts = np.flatnonzero(opens)
        self.files: Array = rising[self.starts[:-1]]
        self.of: Array = np.searchsorted(self.files, demands)
        self.leaders: Array = self.members[self.starts[:-1]]
        self.lasts: Array = self.members[self.starts[1:] - 1]

    def __len__(self) -> int:
        return len(self.files)

    def __getitem__(self, group: int) -> Array:
        return self.members[self.starts[group] : self.starts[group + 1]]

    def links(self) -> Array:
        """The neighbours in each group's chain, as rows of two users."""
        pairs = np.stack([self.members[:-1], self.members[1:]], axis=1)
        within: Array = pairs[self.of[pairs[:, 0]] == self.of[pairs[:, 1]]]
        return within
