"""Several caches that one user reads, as one."""

from collections.abc import Sequence

import numpy as np

from emulator.coding.coded import Coded
from emulator.coding.rows import Plan, Rows
from emulator.wire.bulk import Cache, Delivery


class PooledCaches:
    """`PooledCaches` copies no byte: the entries stay where their caches have them."""

    def __init__(self, own: Cache, others: Sequence[Cache]) -> None:
        self.fingerprint, self.grids, self._caches = own.fingerprint, own.grids, [own, *others]

    def layers_for(self, file: int, rounds: Sequence[Delivery]) -> list[Coded]:
        pooled = []
        for layer, grid in enumerate(self.grids):
            parts = [cache.layers[layer] for cache in self._caches]
            addresses, lengths = (
                np.concatenate(each) for each in zip(*((p.addresses, p.lengths) for p in parts), strict=True)
            )
            pooled.append(Coded.scattered(grid, Plan(Rows.join(p.plan.xors for p in parts)), addresses, lengths, parts))
        return pooled
