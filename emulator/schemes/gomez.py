"""Gómez-Vilardebó at M = N/(Kg). With g = N it is Chen, Fan and Letaief's scheme, `cfl`.

Rate e - e(e+1)/(K(g+1)) · C(e-1,g-1)/C(N-1,g-1).
"""

import numpy as np

from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array, occurrence
from emulator.schemes.base import CornerConstruction
from emulator.schemes.groups import Groups
from emulator.schemes.subsets import Subsets


class Gomez(CornerConstruction):
    """There is a piece W[f,A,u] for each g-set A of files with f in it. User u caches their XOR over f, for each A."""

    def __init__(self, files: int, users: int, order: int) -> None:
        super().__init__(files, users, order)
        self.sets = Subsets(files, order)
        self.pieces = users * self.sets.count * order // files
        members = self.sets.members.astype(np.int64)
        # bases[A, j] + u is the term W[j-th file of A, A, u].
        self.bases: Array = members * self.pieces + users * occurrence(members.ravel()).reshape(members.shape)

    def piece_name(self, piece: int) -> str:
        nth_set, user = divmod(piece, self.users)
        return str(user + 1) if self.order == self.files else f"A{nth_set + 1},{user + 1}"

    def cache(self, user: int) -> Rows:
        return Rows.table(self.bases + user)

    def deliver(self, demands: Array) -> Plan:
        groups = Groups(demands)
        members, users = self.sets.members, np.arange(self.users)
        requested: Array = np.isin(members, groups.files)
        whole = np.asarray(requested.all(axis=1))
        unopened = self.bases[requested & ~whole[:, None]][:, None] + users
        bases, leader = self.bases[whole][:, :, None], groups.leaders[groups.of]
        own = members[whole][:, :, None] == demands
        holds_own = own.any(axis=1, keepdims=True)
        tied = (own | ~holds_own) & (leader != users)
        return Plan.of_parts(
            {
                "Plain pieces": Rows.plain(np.concatenate([unopened.ravel(), (bases + users)[holds_own & ~own]])),
                "Each user's piece with its leader's": Rows.pairs((bases + users)[tied], (bases + leader)[tied]),
                "Between leaders": self._between_leaders(groups),
            }
        )

    def _between_leaders(self, groups: Groups) -> Rows:
        g = self.order
        if len(groups) <= g:
            return Rows.none()
        chosen = Subsets(len(groups), g + 1).members
        without = self.sets.rank_without_each(groups.files[chosen])
        # Row f lists W[f, V∖j, leader of j] for j ≠ f. In V∖j, file f has moved down a place if j < f.
        f, j = (index.reshape(g + 1, g) for index in np.nonzero(~np.eye(g + 1, dtype=np.bool_)))
        rows = self.bases[without[:, j], f - (j < f)] + groups.leaders[chosen[:, j]]
        return Rows.join([Rows.pairs(rows[:, :, :-1], rows[:, :, 1:]), Rows.table(rows[:, :, 0])])
