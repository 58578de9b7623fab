"""A centralized scheme on a library: one construction, or several that share the memory."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Self

import numpy as np

from emulator.cache_id import CacheId, CacheIds
from emulator.coding.grid import Grid
from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array
from emulator.kernels.bitsets import to_words
from emulator.schemes.base import ABSENT, BuiltScheme, CornerConstruction, UncodedPlacement


def layer_sizes(sizes: Array, pieces: Sequence[int], shares: Sequence[Fraction]) -> list[Array]:
    """The first layer takes least room in a cache. Rounding the others down to whole pieces keeps it within M·F."""
    if len(pieces) == 1:
        return [sizes]
    distinct, which = np.unique(sizes, return_inverse=True)
    dearer = [
        np.array([size * share // count * count for size in distinct.tolist()], np.int64)[which]
        for count, share in zip(pieces[1:], shares[1:], strict=True)
    ]
    return [sizes - sum(dearer), *dearer]


class Centralized(BuiltScheme):
    """Each construction gets its share of each file. Its caches are at the users' places, and at `nodes` more."""

    one_file_each = True

    def __init__(
        self,
        constructions: Sequence[CornerConstruction],
        shares: Sequence[Fraction],
        sizes: Array,
        nodes: int = 0,
        reads: Array | None = None,
    ) -> None:
        self.constructions, self.nodes, self.reads = constructions, nodes, reads
        self.laid_out = CacheIds.at_places(np.arange(constructions[0].users + nodes))
        self.placement_id = " + ".join(each.identity() for each in constructions)
        layers = layer_sizes(sizes, [each.pieces for each in constructions], shares)
        self.grids = [Grid(layer, each.pieces) for layer, each in zip(layers, constructions, strict=True)]

    def with_new_files(self, sizes: Array) -> Self:
        """Add files that no cache holds. They lie whole in the layer with the fewest pieces."""
        self.first_new_file = len(self.grids[0].sizes)
        self._plain_layer = int(np.argmin([grid.pieces for grid in self.grids]))
        self.grids = [
            Grid(np.append(grid.sizes, sizes if layer == self._plain_layer else np.zeros_like(sizes)), grid.pieces)
            for layer, grid in enumerate(self.grids)
        ]
        return self

    def contents(self, cache: CacheId) -> list[Rows]:
        return [each.cache(cache.place) for each in self.constructions]

    def pieces_held(self, caches: CacheIds, files: Array) -> list[Array]:
        layers = [each for each in self.constructions if isinstance(each, UncodedPlacement)]
        if len(layers) < len(self.constructions):
            return super().pieces_held(caches, files)
        (places, which), held = np.unique(caches.places, return_inverse=True), []
        for each in layers:
            flags = np.zeros((len(places), each.pieces), np.bool_)
            for own, place in zip(flags, places.tolist(), strict=True):
                own[each.pieces_of(place)] = True
            held.append(to_words(flags)[which] * (files < each.files)[:, None])
        return held

    def deliver(self, caches: CacheIds, demands: Array) -> list[Plan]:
        """The demands are all for new files, or none is."""
        if self.first_new_file is not None and demands[0] >= self.first_new_file:
            return self._deliver_plain(np.unique(demands))
        by_user = np.full(self.constructions[0].users, ABSENT)
        by_user[caches.places] = demands
        filled = np.where(by_user == ABSENT, demands[0], by_user)
        return [each.deliver(by_user if each.serves_absent else filled) for each in self.constructions]

    def _deliver_plain(self, files: Array) -> list[Plan]:
        grid, plans = self.grids[self._plain_layer], [Plan(Rows.none(), method="plain") for _ in self.grids]
        plans[self._plain_layer] = Plan.of_parts({"Each new file, plain": Rows.plain(grid.terms_of(files))}, "plain")
        return plans

    def namer(self, layer: int, caches: CacheIds) -> Callable[[Array], list[str]]:
        each = self.constructions[layer]
        return lambda terms: [each.piece_name(piece) for piece in (terms % each.pieces).tolist()]
