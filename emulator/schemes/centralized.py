"""A centralized scheme on a library: one construction, or two that share the memory."""

from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from emulator.coding.grid import Grid
from emulator.coding.rows import Array, Plan, Rows
from emulator.schemes.base import ABSENT, Caching, Construction


class Centralized(Caching):
    """With two constructions, the second has the larger cache and gets `upper_share` of each file."""

    def __init__(self, constructions: Sequence[Construction], upper_share: Fraction, sizes: Array) -> None:
        self.constructions = constructions
        self.slots = constructions[0].users
        self.placement_id = " + ".join(each.identity() for each in constructions)
        layers = [sizes]
        if len(constructions) == 2:
            # Rounding the dearer part down to whole pieces keeps the cache within M·F.
            pieces = constructions[1].pieces
            upper = np.array([size * upper_share // pieces * pieces for size in sizes.tolist()], np.int64)
            layers = [sizes - upper, upper]
        self.grids = [Grid(layer, each.pieces) for layer, each in zip(layers, constructions, strict=True)]

    def place(self, ticket: int) -> list[Rows]:
        return [each.cache(ticket) for each in self.constructions]

    def deliver(self, tickets: Array, demands: Array) -> list[Plan]:
        by_user = np.full(self.constructions[0].users, ABSENT)
        by_user[tickets] = demands
        filled = np.where(by_user == ABSENT, demands[0], by_user)
        return [each.deliver(by_user if each.serves_absent else filled) for each in self.constructions]

    def namer(self, layer: int, tickets: Array) -> Callable[[Array], list[str]]:
        each = self.constructions[layer]
        return lambda terms: [each.piece_name(piece) for piece in (terms % each.pieces).tolist()]
