"""A centralized scheme on a library: one construction, or two that share the memory."""

from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from emulator.cache_id import CacheId, CacheIds
from emulator.coding.grid import Grid
from emulator.coding.rows import Array, Plan, Rows
from emulator.schemes.base import ABSENT, BuiltScheme, CornerConstruction


def layer_sizes(sizes: Array, pieces: Sequence[int], upper_share: Fraction) -> list[Array]:
    """Rounding the dearer part down to whole pieces keeps the cache within M·F."""
    if len(pieces) == 1:
        return [sizes]
    distinct, which = np.unique(sizes, return_inverse=True)
    upper = np.array([size * upper_share // pieces[1] * pieces[1] for size in distinct.tolist()], np.int64)[which]
    return [sizes - upper, upper]


class Centralized(BuiltScheme):
    """With two constructions, the second has the larger cache and gets `upper_share` of each file."""

    one_file_each = True

    def __init__(self, constructions: Sequence[CornerConstruction], upper_share: Fraction, sizes: Array) -> None:
        self.constructions = constructions
        self.laid_out = CacheIds.at_places(np.arange(constructions[0].users))
        self.placement_id = " + ".join(each.identity() for each in constructions)
        layers = layer_sizes(sizes, [each.pieces for each in constructions], upper_share)
        self.grids = [Grid(layer, each.pieces) for layer, each in zip(layers, constructions, strict=True)]

    def contents(self, cache: CacheId) -> list[Rows]:
        return [each.cache(cache.place) for each in self.constructions]

    def deliver(self, caches: CacheIds, demands: Array) -> list[Plan]:
        by_user = np.full(self.constructions[0].users, ABSENT)
        by_user[caches.places] = demands
        filled = np.where(by_user == ABSENT, demands[0], by_user)
        return [each.deliver(by_user if each.serves_absent else filled) for each in self.constructions]

    def namer(self, layer: int, caches: CacheIds) -> Callable[[Array], list[str]]:
        each = self.constructions[layer]
        return lambda terms: [each.piece_name(piece) for piece in (terms % each.pieces).tolist()]
