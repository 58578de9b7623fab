"""Wan, Tuninetti and Piantanida at M = tN/K. Rate min(C(K,t+1), C(K-1,t) + (e-1)·C(K-2,t)) / C(K,t)."""

from math import comb

import numpy as np

from emulator.coding.rows import Mixes, Plan, Rows
from emulator.kernels.arrays import Array
from emulator.schemes.base import ABSENT
from emulator.schemes.man import Man, shares_known
from emulator.schemes.subsets import Subsets


class Wtp(Man):
    """`Wtp` places as `man` does. It takes the XORs that `yma` would send for each file alone, and mixes them."""

    def deliver(self, demands: Array) -> Plan:
        present = np.flatnonzero(demands != ABSENT)
        k, t, xors = self.users, self.order, self.xor_count(demands)
        if comb(k - 1, t) + (len(np.unique(demands[present])) - 1) * comb(k - 2, t) < xors:
            mixes = self._mix_rows(demands, present)
            if mixes.packets < xors:
                return Plan(Rows.none(), mixes, "random")
        return self.xors(demands, present)

    def _mix_rows(self, demands: Array, present: Array) -> Mixes:
        files, firsts = np.unique(demands[present], return_index=True)
        leaders = present[firsts]
        others = Subsets(self.users - 1, self.order)
        order, sizes = others.orbits()
        rest = others.members[order]
        rows = []
        for file, leader in zip(files, leaders, strict=True):
            sets = np.concatenate([rest + (rest >= leader), np.full((len(rest), 1), leader)], axis=1)
            rows.append(Rows.table(self.terms(np.where(demands == file, file, ABSENT), np.sort(sets, axis=1))))
        # A generation is one orbit of every file. A user can form the rows of other files whose set holds it.
        by_orbit = np.argsort(np.tile(np.repeat(np.arange(len(sizes)), sizes), len(files)), kind="stable")
        places = np.where(demands[present, None] == files, -1, present[:, None] - (present[:, None] > leaders))
        return Mixes(Rows.join(rows).take(by_orbit), len(files) * sizes, shares_known(others, order, sizes, places))
