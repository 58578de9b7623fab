"""A construction that the user supplies, as an array or as a class."""

from collections.abc import Sequence
from fractions import Fraction
from math import ceil
from typing import Any

import numpy as np

from emulator.errors import InputError
from emulator.formulas import sharing
from emulator.formulas.corner import MOST_PIECES, Cost
from emulator.formulas.envelope import shared_rate
from emulator.formulas.schemes.arrays import Shape
from emulator.plan import limits
from emulator.plan.designs.base import BuiltInArray, LayerDesign, PlacementInputs, SchemeDesign
from emulator.plan.networks import topology_of
from emulator.schemes.base import BuiltScheme, CornerConstruction
from emulator.schemes.custom import Custom
from emulator.schemes.pda import Pda

_TINY_PIECE = 4


class _Given(SchemeDesign):
    centralized = True

    def _describe(self, name: str, construction: CornerConstruction, packets: int, shape: Shape | None = None) -> None:
        self._construction, pieces, budget = construction, construction.pieces, self.inputs.max_pieces
        self.layers = [LayerDesign(name, Fraction(1), self.memory, pieces, shape)]
        self.costs = [Cost(pieces, packets, self.caches * pieces, ceil(self.memory * pieces))]
        if passed := limits.excess(self.costs[0], self.files, self.caches):
            raise InputError(f"scheme: {name} would need {passed}; lower files, users or its pieces")
        if budget and pieces > budget:
            raise InputError(f"max_pieces: {name} has {pieces:,} pieces, over the budget; raise it, or use arrays")

    def piece_name(self, layer: int, piece: int) -> str:
        return self._construction.piece_name(piece)

    def build(self) -> BuiltScheme:
        return topology_of(self.network).on_library([self._construction], [Fraction(1)], self.inputs.sizes)


class OwnArray(_Given):
    """The number of caches and their size must be the array's."""

    def __init__(self, inputs: PlacementInputs, array: Pda) -> None:
        super().__init__(inputs)
        self._array, users = array, array.users
        self._describe("pda", array, array.symbols, Shape(users, array.pieces, array.stars, array.symbols))
        # An array's rate is meant for a library with a file for each user.
        shares = sharing.split("arrays", users, users, Fraction(users * array.stars, array.pieces), array.pieces)
        name, pieces = " + ".join(corner.name for corner, _ in shares), sum(corner.pieces for corner, _ in shares)
        self.built_in = BuiltInArray(name, pieces, shared_rate(shares, users))

    def rate(self, demands: Sequence[int]) -> Fraction:
        return self._array.rate

    def shared_rate(self, loads: Sequence[int], distinct: int) -> Fraction | None:
        return (
            loads[0] * self._array.rate if list(loads) == [loads[0]] * self.caches and sum(loads) == distinct else None
        )

    def array(self, layer: int) -> Pda:
        return self._array


class OwnClass(_Given):
    def __init__(self, inputs: PlacementInputs) -> None:
        super().__init__(inputs)
        wiring = topology_of(self.network).wiring
        system = self.files, self.caches, self.memory
        self._custom = Custom(inputs.scheme, *system, MOST_PIECES, wiring.reads, wiring.users_send)
        self._describe(self._custom.name, self._custom, self._custom.pieces)

    def __reduce__(self) -> tuple[Any, ...]:
        # Only the class goes to the server's process, so its instances may hold anything.
        return OwnClass, (self.inputs,)

    def rate(self, demands: Sequence[int]) -> Fraction | None:
        return self._custom.rate(demands)

    def on_tiny_files(self) -> SchemeDesign:
        return OwnClass(self.inputs._replace(sizes=np.full(self.files, _TINY_PIECE * self._custom.pieces)))

    def worst_rate(self, users: int) -> None:
        return None
