"""A centralized scheme: one corner, or two that share the memory."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from emulator.errors import InputError
from emulator.formulas import envelope, shared_caches, sharing
from emulator.formulas.corner import MOST_PIECES, Corner
from emulator.formulas.envelope import Share
from emulator.formulas.registry import construction_of
from emulator.formulas.schemes.uncoded import ends
from emulator.kernels.arrays import Array
from emulator.plan import limits
from emulator.plan.designs.base import LayerDesign, PlacementInputs, SchemeDesign
from emulator.schemes.base import BuiltScheme, CornerConstruction
from emulator.schemes.centralized import Centralized


def construction(corner: Corner) -> CornerConstruction:
    built: CornerConstruction = construction_of(corner.scheme)(corner.files, corner.users, corner.order)
    return built


def built_from(shares: Sequence[Share], sizes: Array) -> BuiltScheme:
    return Centralized([construction(corner) for corner, _ in shares], [share for _, share in shares], sizes)


def runnable_corners(schemes: Iterable[str], files: int, users: int) -> list[Corner]:
    """Return the two uncoded ends and these schemes' corners, as far as they are within the limits."""
    formulas = [each for each in map(sharing.corner_formula, schemes) if files <= users or not each.needs_many_users]
    listed = ends(files, users) + [corner for formula in formulas for corner in formula.small_corners(files, users)]
    return [corner for corner in listed if not limits.corner_excess(corner)]


class Corners(SchemeDesign):
    centralized = True

    def __init__(self, inputs: PlacementInputs, notes: list[str]) -> None:
        super().__init__(inputs)
        self._shares = self._choose()
        self.layers = [LayerDesign(corner.name, share, corner.memory, corner.pieces) for corner, share in self._shares]
        self.costs = [corner.cost for corner, _ in self._shares]

    def rate(self, demands: Sequence[int]) -> Fraction:
        return envelope.shared_rate(self._shares, len(set(demands)))

    def shared_rate(self, loads: Sequence[int], distinct: int) -> Fraction | None:
        return shared_caches.corners_rate(self._shares, loads, distinct)

    def used_by_some(self, count: int) -> Fraction | None:
        return envelope.used_by_some(self._shares, count)

    def build(self) -> BuiltScheme:
        return built_from(self._shares, self.inputs.sizes)

    def _choose(self) -> list[Share]:
        scheme, budget = self.inputs.scheme, self.inputs.max_pieces
        shares = sharing.split(scheme, self.files, self.caches, self.memory)
        for corner, _ in shares:
            if passed := limits.corner_excess(corner):
                raise InputError(
                    f"memory: {scheme} at M = {self.memory} uses {corner.name}, which needs {passed}; {self._advice()}"
                )
        if budget and (pieces := sum(corner.pieces for corner, _ in shares)) > budget:
            raise InputError(
                f"max_pieces: {scheme} at M = {self.memory} needs {limits.pieces_text(pieces)}, over the budget of "
                f"{budget:,}; {self._advice()}"
            )
        return shares

    def _advice(self) -> str:
        """Name the nearest point of this scheme that runs, and the scheme that runs at this point."""
        plain = ends(self.files, self.caches)
        listed = runnable_corners(self.inputs.scheme.split("+"), self.files, self.caches)
        budget = self.inputs.max_pieces or MOST_PIECES
        own = [corner for corner in listed if corner.pieces <= budget]
        nearest = min(own, key=lambda corner: abs(corner.memory - self.memory))
        other = "lower users or files" if limits.corner_excess(plain[-1]) else "scheme = best at this memory"
        return f"the nearest that runs is memory = {nearest.memory} ({limits.pieces_text(nearest.pieces)}), or {other}"
