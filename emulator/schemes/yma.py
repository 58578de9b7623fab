"""Yu, Maddah-Ali and Avestimehr at M = tN/K. Rate (C(K,t+1) - C(K-e,t+1)) / C(K,t)."""

import numpy as np

from emulator.coding.rows import Array, Plan
from emulator.schemes.base import ABSENT
from emulator.schemes.man import Man


class Yma(Man):
    """As `man`, but only the sets that hold a leader are sent. The other XORs follow from those."""

    def deliver(self, demands: Array) -> Plan:
        files, leaders = np.unique(demands, return_index=True)
        return self.xors(demands, np.sort(leaders[files != ABSENT]))
