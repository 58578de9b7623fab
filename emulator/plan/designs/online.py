"""`online`: it is given the caches' sizes, the wait and any warm-up, and nothing else."""

from fractions import Fraction

import numpy as np

from emulator.cache_id import CacheIds
from emulator.coding.grid import Grid
from emulator.coding.slices import MOST_PIECES
from emulator.errors import InputError
from emulator.formulas.corner import Cost
from emulator.plan import limits
from emulator.plan.designs.base import LayerDesign, PlacementInputs, SchemeDesign
from emulator.plan.seeds import derived
from emulator.schemes.base import BuiltScheme
from emulator.schemes.online.scheme import Online
from emulator.schemes.online.tuner import Tuner

# The number is the same for any library, since a log's later rows decide which files there are.
_USUAL_PIECES = 64


class OnlineDesign(SchemeDesign):
    has_places, pads = True, False

    def __init__(self, inputs: PlacementInputs, notes: list[str]) -> None:
        super().__init__(inputs._replace(sample=inputs.sample if inputs.sample and inputs.sample.is_warmup else None))
        most = min(inputs.max_pieces or MOST_PIECES, MOST_PIECES)
        self.pieces = self._count = inputs.pieces or min(_USUAL_PIECES, most)
        if self._count > most:
            raise InputError(f"pieces: online may have at most {most:,} here, not {self._count:,}; lower pieces")
        self.layers = [LayerDesign(inputs.scheme, Fraction(1), self.memory, self._count)]
        self.costs = [Cost(self._count, self._count, self._count, int(self.memory * self._count) + 1)]
        if passed := limits.excess(self.costs[0], self.files, 1):
            raise InputError(f"pieces: online would need {passed}; lower pieces or files")
        if inputs.typical_batch is None and inputs.inherited is None:
            notes.append(
                "The caches of online start empty and fill from the broadcast, so it needs requests over time."
            )

    def build(self) -> BuiltScheme:
        inputs, grid = self.inputs, Grid(self.inputs.sizes, self._count)
        kinds = np.zeros(self.caches, np.int64) if self.kinds is None else self.kinds
        tuner = Tuner(grid, self.budgets, inputs.max_wait, inputs.by_deadline)
        if warmup := inputs.sample:
            # A user of the warm-up who never comes back has the smallest cache, as it has for the rivals.
            own_kinds = np.append(kinds, 0)[np.minimum(warmup.caches, self.caches)]
            tuner.warm_up(warmup.times, warmup.caches, own_kinds, warmup.files)
        laid_out, name = CacheIds.at_places(np.arange(self.caches)), f"Online {inputs.seed}"
        return Online(tuner, grid, kinds, laid_out, derived(inputs.seed, "deals"), name)
