"""A decentralized scheme on a library: random placement, and the cheapest of the deliveries it may use."""

from collections.abc import Callable

import numpy as np
from blake3 import blake3

from emulator.cache_id import CacheId, CacheIds
from emulator.coding.grid import Cut
from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array
from emulator.kernels.jit import kernel
from emulator.schemes.base import BuiltScheme, set_name
from emulator.schemes.decentralized.adaptive import adaptive
from emulator.schemes.decentralized.placement import Placement
from emulator.schemes.decentralized.subfiles import Subfiles
from emulator.schemes.groups import Groups


class Decentralized(BuiltScheme):
    """With `answers_hits`, a request for a file that its cache holds whole does not wait for the others."""

    def __init__(
        self,
        coded: Callable[[Subfiles], Plan],
        placement: Placement,
        placement_id: str,
        laid_out: CacheIds | None = None,
        answers_hits: bool = False,
    ) -> None:
        self._coded, self.placement, self.placement_id = coded, placement, placement_id
        if (placement.salts != np.arange(len(placement.salts))).any():
            self.placement_id += f" {blake3(placement.salts.tobytes()).hexdigest()}"
        self.grids, self.laid_out, self.kinds = [placement.grid], laid_out, placement.kinds_by_place
        self.is_adaptive, self.salts = coded is adaptive, placement.salts
        self.covered = placement.quotas == placement.grid.filled if answers_hits else None

    def sizes(self, caches: CacheIds) -> tuple[Array, int]:
        return self.placement.sizes(caches)

    def contents(self, cache: CacheId) -> list[Rows]:
        return [Rows.plain(np.flatnonzero(self.placement.cached(cache)))]

    def entries_for(self, cache: CacheId, files: Array) -> list[Rows]:
        position, piece = np.nonzero(self.placement.cached(cache, files).reshape(len(files), -1))
        return [Rows.plain(files[position] * self.grids[0].pieces + piece)]

    def pieces_held(self, caches: CacheIds, files: Array) -> list[Array]:
        return [self.placement.holds_each(caches, files)]

    def deliver(self, caches: CacheIds, demands: Array) -> list[Plan]:
        # With the largest caches first, each group's chain ends at its smallest, which then meets the other groups.
        order = np.argsort(-self.placement.kinds(caches), kind="stable")
        grid, groups = self.grids[0], Groups(demands[order])
        coded = self._coded(Subfiles(grid, groups, self.placement.holds(caches.take(order), groups.files)))
        if grid.payload(coded) <= dense_floor(groups.files, self.placement.quotas[-1], grid.cut):
            return [coded]
        return [min(coded, Plan(Rows.none(), self.placement.mixes(caches, demands), "random"), key=grid.payload)]

    def namer(self, layer: int, caches: CacheIds) -> Callable[[Array], list[str]]:
        cached = np.stack([self.placement.cached(cache) for cache in caches], axis=1)

        def names(terms: Array) -> list[str]:
            sets, inverse = np.unique(np.packbits(cached[terms], axis=1), axis=0, return_inverse=True)
            known = [set_name(np.flatnonzero(np.unpackbits(members))) for members in sets]
            return [known[i] for i in inverse.ravel().tolist()]

        return names


@kernel
def dense_floor(files: Array, quotas: Array, cut: Cut) -> int:
    """Return the fewest bytes that dense combinations of these files can take. `quotas` are the largest caches'."""
    total = 0
    for file in files:
        total += max(cut.filled[file] - quotas[file] - 1, 0) * cut.widths[file]
    return total
