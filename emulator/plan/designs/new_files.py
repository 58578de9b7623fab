"""A centralized scheme on a log with a warm-up: it is laid out over the files that the warm-up saw, and no others."""

from collections.abc import Callable

import numpy as np

from emulator.errors import InputError
from emulator.formulas.corner import Cost
from emulator.plan import limits
from emulator.plan.designs.base import PlacementInputs, SchemeDesign
from emulator.schemes.base import BuiltScheme
from emulator.schemes.centralized import Centralized
from emulator.schemes.pda import Pda


class WithNewFiles(SchemeDesign):
    """`design_for` makes the scheme's own design. It sees a smaller library, and caches of the same bytes."""

    centralized, pads = True, False

    def __init__(self, inputs: PlacementInputs, design_for: Callable[[PlacementInputs], SchemeDesign]) -> None:
        super().__init__(inputs)
        known = inputs._replace(sizes=inputs.sizes[: self.known], memory=self.shares[0] * self.known, new_files=0)
        try:
            self._own = design_for(known)
        except InputError as error:
            raise InputError(f"{error} (N and M are here those of the {self.known:,} files in the warm-up)") from None
        self.layers, self.costs, self.built_in = self._own.layers, self._own.costs, self._own.built_in
        if passed := limits.excess(Cost(max(layer.pieces for layer in self.layers), 0, 0, 0), self.files, 1):
            raise InputError(f"files: with those that come after the warm-up, it would need {passed}; lower files")

    def build(self) -> BuiltScheme:
        built = self._own.build()
        assert isinstance(built, Centralized)
        return built.with_new_files(self.inputs.sizes[self.known :])

    def on_tiny_files(self) -> SchemeDesign | None:
        if (tiny := self._own.on_tiny_files()) is None:
            return None
        sizes = np.full(self.files, tiny.inputs.sizes[0])
        return WithNewFiles(self.inputs._replace(sizes=sizes, memory=tiny.memory), lambda _: tiny)

    def piece_name(self, layer: int, piece: int) -> str:
        return self._own.piece_name(layer, piece)

    def array(self, layer: int) -> Pda:
        return self._own.array(layer)
