"""A decentralized scheme: each cache draws its own pieces."""

from collections.abc import Sequence
from fractions import Fraction
from math import ceil

import numpy as np

from emulator.coding.grid import Grid
from emulator.errors import InputError
from emulator.formulas.corner import MOST_PIECES, Cost
from emulator.formulas.formula import RandomFormula
from emulator.formulas.registry import construction_of
from emulator.kernels.arrays import Array
from emulator.plan import limits
from emulator.plan.designs.base import LayerDesign, PlacementInputs, SchemeDesign
from emulator.schemes.base import BuiltScheme
from emulator.schemes.decentralized.placement import Placement, even_quotas
from emulator.schemes.decentralized.scheme import Decentralized
from emulator.wire.inventory import Sampling

# Pieces of 1 KiB or more keep the headers small. Small files need some pieces all the same.
_USUAL_WIDTH, _FEWEST, _MOST = 1024, 256, 16384
# Every file is indexed as if it had the largest one's pieces, so a library of many gets wider ones.
_MOST_IN_A_LIBRARY = 1 << 23
# A server keeps its caches' cut until that gives this many times the usual number of pieces, or as much fewer.
_MOST_DRIFT = 16
# In a served library of over `_MANY_FILES`, the rounding of the caches' shares starts anew every `_FILES_IN_A_RUN`.
_MANY_FILES, _FILES_IN_A_RUN = 256, 32


def usual_cut(sizes: Array, max_pieces: int | None) -> tuple[int, int]:
    """Return the largest file's pieces, and one width for all pieces if files differ, so that XORs need no padding."""
    most, largest = min(_MOST, max_pieces or _MOST), max(1, int(sizes.max()))
    if sizes.min() == sizes.max():
        return min(most, max(min(largest, _FEWEST), largest // _USUAL_WIDTH)), 0
    most = min(most, max(_FEWEST, _MOST_IN_A_LIBRARY // len(sizes)))
    width = max(-(-largest // most), min(_USUAL_WIDTH, int(sizes.mean()) // _FEWEST))
    return -(-largest // width), width


def carried_cut(inputs: PlacementInputs, sampling: Sampling | None, usual: tuple[int, int]) -> tuple[int, int]:
    """Return the cut that stored caches have, unless the library has outgrown it."""
    if sampling is None:
        return usual
    (count, width, _), largest = sampling, max(1, int(inputs.sizes.max()))
    if width:
        count = -(-largest // width)
    most = min(usual[0] * _MOST_DRIFT, inputs.max_pieces or MOST_PIECES)
    is_usual = not usual[1] and width == -(-largest // usual[0])
    return (count, width) if usual[0] / _MOST_DRIFT <= count <= most and not is_usual else usual


class Random(SchemeDesign):
    def __init__(self, inputs: PlacementInputs, notes: list[str]) -> None:
        super().__init__(inputs)
        if inputs.pieces and inputs.pieces > (inputs.max_pieces or inputs.pieces):
            raise InputError(
                f"max_pieces: pieces = {inputs.pieces:,} is over the budget; lower it to {inputs.max_pieces:,}"
            )
        sampling = inputs.inherited.sampling if inputs.inherited else None
        self.salts = sampling.salts if sampling else None
        # Were the rounding passed on through the whole library, one changed file would move a piece in all after it.
        self._inherits = sampling.salts % _FILES_IN_A_RUN > 0 if sampling and self.files > _MANY_FILES else None
        usual = (inputs.pieces, 0) if inputs.pieces else usual_cut(inputs.sizes, inputs.max_pieces)
        cut = usual if inputs.pieces else carried_cut(inputs, sampling, usual)
        together = 1 if inputs.typical_batch else self.caches
        self._count, self._width = usual if limits.excess(self._cost(cut[0], together), self.files, together) else cut
        self.pieces = None if self._width else self._count
        self.layers = [LayerDesign(inputs.scheme, Fraction(1), self.memory, self._count)]
        self.costs = [self._cost(self._count, together)]
        if passed := limits.excess(self.costs[0], self.files, together):
            raise InputError(f"pieces: {inputs.scheme} would need {passed}; lower pieces or users")

    def _cost(self, pieces: int, together: int) -> Cost:
        return Cost(pieces, min(self.files, together) * pieces, together * pieces, ceil(self.memory * pieces))

    def rate(self, demands: Sequence[int]) -> Fraction | None:
        if self.kinds is not None or not isinstance(self.formula, RandomFormula):
            return super().rate(demands)
        return self.formula.rate(len(demands), self.memory / self.files, len(set(demands)))

    def shared_rate(self, loads: Sequence[int], distinct: int) -> Fraction | None:
        if self.kinds is not None or not isinstance(self.formula, RandomFormula):
            return None
        return self.formula.shared_rate(self.memory / self.files, loads, distinct)

    def nominal(self, packets: Sequence[int]) -> Fraction:
        size = max(1, int(self.inputs.sizes.max()))
        return Fraction(packets[0], -(-size // -(-size // self._count)))

    def grid(self) -> Grid:
        return Grid(self.inputs.sizes, self._count, self._width)

    def _even_quotas(self, grid: Grid) -> Array:
        return np.stack([even_quotas(grid, share, self.known, self._inherits) for share in self.shares])

    def build(self) -> BuiltScheme:
        grid = self.grid()
        placement = Placement(grid, self._even_quotas(grid), self.kinds, self.salts)
        name = f"Random {' '.join(map(str, self.shares))}{self._places_name()}"
        name += "" if self._inherits is None else " in runs"
        return Decentralized(construction_of(self.inputs.scheme), placement, name, self._laid_out())
