"""Amiri and Gündüz at M = (N-1)/K. Rate e(1 - e/2K), or 1 if e = 1."""

import numpy as np

from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array
from emulator.schemes.base import CornerConstruction
from emulator.schemes.groups import Groups


class Ag(CornerConstruction):
    """Each file has two halves W[f,u,h] for each user u, who caches their XORs between neighbouring files."""

    def __init__(self, files: int, users: int, order: int = 0) -> None:
        super().__init__(files, users)
        self.pieces = 2 * users

    def piece_name(self, piece: int) -> str:
        return f"{piece // 2 + 1},{piece % 2}"

    def cache(self, user: int) -> Rows:
        halves = np.arange(self.files)[:, None] * self.pieces + 2 * user + np.arange(2)
        return Rows.pairs(halves[:-1], halves[1:])

    def deliver(self, demands: Array) -> Plan:
        groups = Groups(demands)
        count, bases = len(groups), groups.files * self.pieces
        if count == 1:
            return Plan.of_parts({"The one requested file": Rows.plain(bases + np.arange(self.pieces))}, "plain")
        # opened[i, h] is the group whose file goes plain to group i in half h: the next, then the previous.
        opened = (np.arange(count)[:, None] + np.array([1, -1])) % count
        plain = bases[opened[groups.of]] + np.arange(self.pieces).reshape(-1, 2)
        links = groups.links()
        wanted, link, half = np.nonzero(np.arange(count)[:, None, None] != opened[groups.of[links[:, 0]]])
        chains = (bases[wanted] + half)[:, None] + 2 * links[link]
        i, j = np.nonzero((np.arange(count)[:, None] != opened[:, 0]) & ~np.eye(count, dtype=np.bool_))
        crossings = Rows.pairs(bases[i] + 2 * groups.lasts[j], bases[j] + 2 * groups.lasts[i] + 1)
        return Plan.of_parts(
            {
                "Plain halves that open the caches": Rows.plain(plain),
                "Chains within each group": Rows.table(chains),
                "Between groups": crossings,
            }
        )
