"""A centralized scheme on a network that has constructions of its own."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from emulator.errors import InputError
from emulator.formulas.corner import Corner
from emulator.formulas.envelope import Share, rate_for
from emulator.formulas.formula import Chooser
from emulator.formulas.networks import mirrors
from emulator.formulas.networks.base import Budget, NetworkWithConstructions
from emulator.formulas.networks.corners import GivenArray, NetworkCorner
from emulator.formulas.registry import construction_of
from emulator.plan import limits
from emulator.plan.designs.base import LayerDesign, PlacementInputs, SchemeDesign
from emulator.plan.designs.padding import overfills
from emulator.plan.networks import topology_of
from emulator.schemes.base import BuiltScheme, CornerConstruction
from emulator.schemes.pda import Pda


class OnNetwork(SchemeDesign):
    """`given` is a researcher's own array, as the formulas see it and as it is."""

    centralized = True

    def __init__(self, inputs: PlacementInputs, given: tuple[GivenArray, Pda] | None) -> None:
        super().__init__(inputs)
        assert isinstance(self.network, NetworkWithConstructions)
        self._rules, self._given = self.network, given
        self._shares = self._rules.split_given(self.files, given[0]) if given else self._choose()
        if excess := self._excess(self._shares):
            raise InputError(f"{excess}; {self._advice()}")
        self.layers, self.costs = _layers(self._shares), [corner.cost for corner, _ in self._shares]

    def rate(self, demands: Sequence[int]) -> Fraction:
        return rate_for(self._shares, demands)

    def mirror_rates(self, demands: Sequence[int]) -> list[Fraction | None]:
        return mirrors.second_hop(self.network, self._shares, demands, self.used_by_some)

    def build(self) -> BuiltScheme:
        constructions, shares = zip(*((self._built(corner), share) for corner, share in self._shares), strict=True)
        return topology_of(self.network).on_library(constructions, shares, self.inputs.sizes)

    def piece_name(self, layer: int, piece: int) -> str:
        built: CornerConstruction = self._built(self._shares[layer].corner)
        return built.piece_name(piece)

    def array(self, layer: int) -> Pda:
        array: Pda = self._built(self._shares[layer].corner).array
        return array

    def _built(self, part: object) -> Any:
        """Build a corner's construction. Anything else in a corner's recipe is taken as it is."""
        if isinstance(part, NetworkCorner):
            method, *arguments = part.order
            return getattr(topology_of(self.network), method)(self.files, *map(self._built, arguments))
        if self._given and isinstance(part, GivenArray):
            return self._given[1]
        return construction_of(part.scheme)(self.files, part.users, part.order) if isinstance(part, Corner) else part

    def _choose(self) -> list[Share]:
        """The choice goes by files of the mean size. It takes fewer pieces where others' padding would overfill."""
        scheme, sizes = self.inputs.scheme, self.inputs.sizes
        if not isinstance(self.formula, Chooser):
            return self._rules.split(scheme, self.files, self.memory, Budget())
        budget = Budget(self.inputs.max_pieces, max(1, round(float(sizes.mean()))), _can_run)
        shares = self._rules.split(scheme, self.files, self.memory, budget)
        while overfills(_layers(shares), sizes, self.memory / self.files, self.files) and _pieces(shares) > 2:
            fewer = self._rules.split(scheme, self.files, self.memory, budget._replace(pieces=_pieces(shares) // 2))
            if _pieces(fewer) >= _pieces(shares):
                break
            shares = fewer
        return shares

    def _excess(self, shares: Sequence[Share]) -> str | None:
        where, budget = f"{self.inputs.scheme} at M = {self.memory} on {self.network.name}", self.inputs.max_pieces
        for corner, _ in shares:
            if passed := limits.corner_excess(corner):
                return f"memory: {where} uses {corner.name}, which needs {passed}"
        if budget and _pieces(shares) > budget:
            return f"max_pieces: {where} needs {limits.pieces_text(_pieces(shares))}, over the budget of {budget:,}"
        return None

    def _advice(self) -> str:
        if self.inputs.scheme != "man":
            return "lower users or files, or raise max_pieces" if self.inputs.max_pieces else "lower users or files"
        memories = sorted(
            (c.memory for c in self._rules.coded(self.files, self.memory)), key=lambda m: abs(m - self.memory)
        )
        nearest = next(
            (m for m in memories if not self._excess(self._rules.split("man", self.files, m, Budget()))), None
        )
        return ("" if nearest is None else f"the nearest that runs is memory = {nearest}, or ") + "try scheme = best"


def _layers(shares: Sequence[Share]) -> list[LayerDesign]:
    return [
        LayerDesign(corner.name, share, corner.memory, corner.pieces, getattr(corner, "shape", None))
        for corner, share in shares
    ]


def _pieces(shares: Sequence[Share]) -> int:
    return sum(corner.pieces for corner, _ in shares)


def _can_run(corner: Corner) -> bool:
    return not limits.corner_excess(corner)
