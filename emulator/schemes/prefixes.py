"""No coding: each cache holds the start of each file, and the rest goes plain to all who want it."""

from collections.abc import Callable

import numpy as np
from blake3 import blake3

from emulator.cache_id import CacheId, CacheIds
from emulator.coding.grid import Grid
from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array
from emulator.schemes.base import BuiltScheme


class Prefixes(BuiltScheme):
    """`held[kind, file]` is the bytes that a cache of that kind holds, and rises with the kind.

    A file is split into a layer wherever some cache's part ends, so every cache is exact to the byte.
    """

    codes = False

    def __init__(self, sizes: Array, held: Array, kinds: Array | None, laid_out: CacheIds | None, places: str) -> None:
        """`kinds` has each place's kind, unless all are of one."""
        self.held, self.kinds, self.laid_out, self.covered = held, kinds, laid_out, held == sizes
        self.placement_id = f"Prefixes {blake3(held.tobytes()).hexdigest()}{places}"
        parts = np.diff(np.vstack([held, sizes]), axis=0, prepend=0)
        empty_last = np.take_along_axis(parts, np.argsort(parts == 0, axis=0, kind="stable"), axis=0)
        self.layers: Array = empty_last[: max(1, int((parts > 0).sum(axis=0).max()))]
        self.ends: Array = np.cumsum(self.layers, axis=0)
        self.grids = [Grid(layer, 1) for layer in self.layers]

    def held_of_layers(self, caches: Array) -> list[int]:
        """Return the bytes of each layer in all caches together, given how many caches there are of each kind."""
        held = (((ends <= self.held) @ sizes).tolist() for ends, sizes in zip(self.ends, self.layers, strict=True))
        return [sum(size * count for size, count in zip(by_kind, caches.tolist(), strict=True)) for by_kind in held]

    def _kind(self, cache: CacheId) -> int:
        return 0 if self.kinds is None else int(self.kinds[cache.place])

    def sizes(self, caches: CacheIds) -> tuple[Array, int]:
        kinds = np.zeros(len(caches), np.int64) if self.kinds is None else self.kinds[caches.places]
        by_kind = self.held.sum(axis=1)
        return by_kind[kinds], int(by_kind[kinds].max(initial=0))

    def contents(self, cache: CacheId) -> list[Rows]:
        return [Rows.plain(np.flatnonzero(ends <= self.held[self._kind(cache)])) for ends in self.ends]

    def deliver(self, caches: CacheIds, demands: Array) -> list[Plan]:
        held = self.held[0 if self.kinds is None else self.kinds[caches.places], demands]
        lacked = [
            np.unique(demands[(ends[demands] > held) & (sizes[demands] > 0)])
            for ends, sizes in zip(self.ends, self.layers, strict=True)
        ]
        return [Plan.of_parts({"What the caches lack, plain": Rows.plain(files)}, "plain") for files in lacked]

    def namer(self, layer: int, caches: CacheIds) -> Callable[[Array], list[str]]:
        return lambda terms: [f"part {layer + 1}"] * len(terms)
