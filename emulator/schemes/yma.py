"""Yu, Maddah-Ali and Avestimehr at M = tN/K. Rate (C(K,t+1) - C(K-e,t+1)) / C(K,t)."""

import numpy as np

from emulator.coding.rows import Plan
from emulator.kernels.arrays import Array
from emulator.schemes.base import ABSENT
from emulator.schemes.man import Man


class Yma(Man):
    """`Yma` sends only those of `man`'s XORs whose set has a leader. The others follow from those."""

    def deliver(self, demands: Array) -> Plan:
        files, leaders = np.unique(demands, return_index=True)
        return self.xors(demands, np.sort(leaders[files != ABSENT]))
