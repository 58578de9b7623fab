"""For the report of a server whose library changed: every version of every file, in caches that grew no larger."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from emulator.kernels.arrays import Array
from emulator.plan.designs.base import SchemeDesign
from emulator.schemes.base import BuiltScheme


class Spanning(SchemeDesign):
    """`Spanning` has the `first` edition's layers, and the most room that any edition gave each kind of cache."""

    def __init__(self, first: SchemeDesign, sizes: Array, budgets: list[int], shares: list[Fraction]) -> None:
        super().__init__(first.inputs._replace(sizes=sizes, popularity=None))
        self.layers, self.costs, self.centralized, self._first = first.layers, first.costs, first.centralized, first
        self.budgets, self.shares = np.array(budgets), shares
        self.memories = [share * self.files for share in shares]
        self.memory = first.memory * self.files / first.files

    @property
    def has_places(self) -> bool:
        return self._first.has_places

    def build(self) -> BuiltScheme:
        raise NotImplementedError("each edition builds its own")

    def nominal(self, packets: Sequence[int]) -> None:
        return None
