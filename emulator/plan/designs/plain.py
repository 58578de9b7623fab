"""Caches that do not code: `popular`, and `uncoded` for caches of different sizes or for a log with new files."""

from abc import abstractmethod
from fractions import Fraction

import numpy as np

from emulator.errors import InputError
from emulator.formulas.corner import Cost
from emulator.kernels.arrays import Array
from emulator.plan import limits
from emulator.plan.designs.base import LayerDesign, PlacementInputs, SchemeDesign
from emulator.plan.designs.corners import Corners
from emulator.schemes.base import BuiltScheme
from emulator.schemes.prefixes import Prefixes


class _Plain(SchemeDesign):
    pads = False

    def __init__(self, inputs: PlacementInputs, notes: list[str]) -> None:
        super().__init__(inputs)
        parts = len(self.memories) + 1
        if passed := limits.excess(Cost(parts, 0, 0, 0), self.files, 1):
            raise InputError(f"memory: so many cache sizes would need {passed}; give fewer different ones")
        self._built = Prefixes(inputs.sizes, self._held(), self.kinds, self._laid_out(), self._places_name())
        total, layers = max(1, int(inputs.sizes.sum())), self._built.layers
        if len(layers) > (inputs.max_pieces or len(layers)):
            raise InputError(f"max_pieces: {inputs.scheme} needs {len(layers):,} pieces here; raise it to that")
        caches = np.array([1]) if self.kinds is None else np.bincount(self.kinds)
        self.layers = []
        for sizes, held in zip(layers, self._built.held_of_layers(caches), strict=True):
            size = int(sizes.sum())
            memory = Fraction(self.files * held, max(1, size) * int(caches.sum()))
            self.layers.append(LayerDesign(inputs.scheme, Fraction(size, total), memory, 1))
        self.costs = [Cost(1, self.files, self.files, self.files)] * len(layers)

    @abstractmethod
    def _held(self) -> Array:
        """Return the bytes of each file that each kind of cache holds."""

    def lacking(self) -> Array:
        return np.asarray(self.inputs.sizes - self._built.held[0])

    def build(self) -> BuiltScheme:
        return self._built


class Popular(_Plain):
    def _held(self) -> Array:
        assert self.inputs.popularity is not None
        return self.inputs.popularity.held(self.inputs.sizes, self.budgets[:, None], np.arange(self.files))


class _SameShare(_Plain):
    def _held(self) -> Array:
        sizes, which = np.unique(self.inputs.sizes, return_inverse=True)
        held = np.array([[int(size * share) for size in sizes.tolist()] for share in self.shares])[:, which]
        held[:, self.known :] = 0
        return held


def uncoded(inputs: PlacementInputs, notes: list[str]) -> SchemeDesign:
    return (_SameShare if isinstance(inputs.memory, tuple) or inputs.new_files else Corners)(inputs, notes)
