"""`best` and `arrays`: the layout that puts least on the wire. It is chosen for the worst demands, and sees none.

Formulas give every layout's payload and number of terms. What a term takes in a header depends on how well it
compresses, so the few layouts that come out closest are planned and counted, as far as that is quick.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from emulator.cache_id import CacheIds
from emulator.errors import InputError
from emulator.formulas import choice
from emulator.formulas.choice import Offers, Option
from emulator.formulas.corner import MOST_PIECES, Corner
from emulator.formulas.envelope import Share, between
from emulator.formulas.formula import Chooser
from emulator.formulas.schemes.arrays import ArrayCorner
from emulator.formulas.schemes.uncoded import ends
from emulator.formulas.shared_caches import rounds
from emulator.kernels.arrays import Array
from emulator.plan import limits
from emulator.plan.designs.base import LayerDesign, PlacementInputs
from emulator.plan.designs.corners import Corners, built_from, construction
from emulator.plan.designs.earlier import layout_named
from emulator.plan.designs.padding import overfills
from emulator.schemes.pda import Pda
from emulator.server.dispatch import count_batch

# These header sizes were measured, in bytes. An array's term takes from next to nothing to about two.
_LEAST_TERM, _CHEAP_TERM, _USUAL_TERM, _DEAR_TERM, _LAYER = 0.02, 0.2, 0.8, 1.6, 12
# For distinct demands, the other constructions list their terms so regularly that each takes this much of that.
_REGULAR = 0.1
# At most so many terms are planned for one choice, and a request counts as so many.
_MOST_TERMS_COUNTED, _TERMS_A_REQUEST = 3_000_000, 200
_MOST_COUNTED = 80
# A second array must save more than this share of a file, so that it is not there for a few bytes of padding.
_SLIGHT = 1e-5


class _SampleBatch(NamedTuple):
    """`loads` has each cache's requests in a typical batch. `bounded` asks for a layout that uncoded never beats."""

    loads: tuple[int, ...]
    shared: bool
    bounded: bool


class Chosen(Corners):
    def __init__(self, inputs: PlacementInputs, notes: list[str]) -> None:
        super().__init__(inputs, notes)
        for layer, (corner, share) in enumerate(self._shares):
            if isinstance(corner, ArrayCorner):
                if not corner.shape_is_exact:
                    corner = corner.with_symbols(self.array(layer).symbols)
                    self._shares[layer] = Share(corner, share)
                self.layers[layer] = self.layers[layer]._replace(array=corner.shape)

    def array(self, layer: int) -> Pda:
        built = construction(self._shares[layer].corner)
        assert isinstance(built, Pda)
        return built

    def _choose(self) -> list[Share]:
        inputs = self.inputs
        if passed := limits.corner_excess(ends(self.files, self.caches)[-1 if self.memory else 0]):
            raise InputError(
                f"users: no centralized scheme runs at N = {self.files:,}, K = {self.caches:,} and M = {self.memory}, "
                f"since even uncoded caches need {passed}; lower users or files"
            )
        names = inputs.inherited.corners if inputs.inherited else ()
        if names and (earlier := layout_named(names, self.files, self.caches, self.memory)):
            return earlier
        trial = _SampleBatch(
            _typical_loads(inputs), self.shared, bounded=self.shared or inputs.typical_batch is not None
        )
        return list(_choose(self.formula, inputs.sizes.tobytes(), self.memory, inputs.max_pieces, trial))


def _typical_loads(inputs: PlacementInputs) -> tuple[int, ...]:
    loads = np.array(inputs.loads or [1] * inputs.caches)
    if inputs.typical_batch:
        asking = min(inputs.caches, max(1, round(inputs.typical_batch.caches)))
        spread = np.random.default_rng(0).permutation(inputs.caches)[:asking]
        loads = np.bincount(
            spread[np.arange(max(1, round(inputs.typical_batch.requests))) % asking], minlength=inputs.caches
        )
    return tuple(np.minimum(loads, len(inputs.sizes)).tolist())


@lru_cache(maxsize=8)
def _choose(
    scheme: Chooser, packed_sizes: bytes, memory: Fraction, budget: int | None, trial: _SampleBatch
) -> list[Share]:
    sizes = np.frombuffer(packed_sizes, np.int64)
    files, caches, size = len(sizes), len(trial.loads), max(1, round(float(sizes.mean())))
    plain = (
        between(ends(files, caches), memory)
        if budget != 1 or memory == files
        else [Share(ends(files, caches)[0], Fraction(1))]
    )
    most = min(budget or MOST_PIECES, limits.MOST_TERMS // files, max(2, size))
    found = choice.candidates(scheme, files, caches, memory, most, trial.bounded)
    corners = [corner for corner in found if not limits.corner_excess(corner)]
    per_byte, terms = _worst_batch(corners, trial, sizes)

    def options(term_bytes: float | Array, layer_bytes: float) -> list[Option]:
        offers = Offers(corners, per_byte, term_bytes * terms + layer_bytes)
        listed = choice.options(offers, memory, max(most, min(2, budget or 2)), size)
        return [option for option in listed if _fits(option.shares, sizes, memory)]

    if budget and not scheme.counts_headers:
        return next((option.shares for option in options(0, size * _SLIGHT)), plain)
    # The parity family tends to compress best, and one guess for all would let others hide it.
    parity = np.array([isinstance(corner, ArrayCorner) and corner.order.family == "parity" for corner in corners])
    terms_of = dict(zip(corners, terms.tolist(), strict=True))
    finalists = {
        tuple(shares): _Finalist(shares, cost - fixed, sum(terms_of[corner] for corner, _ in shares))
        for guess in (_DEAR_TERM, _CHEAP_TERM, np.where(parity, _CHEAP_TERM, _DEAR_TERM))
        for cost, shares, fixed in options(guess, _LAYER)
    }
    return _least_on_the_wire(list(finalists.values()), plain, trial, sizes)


def _fits(shares: Sequence[Share], sizes: Array, memory: Fraction) -> bool:
    layers = [LayerDesign("", share, corner.memory, corner.pieces) for corner, share in shares]
    return not overfills(layers, sizes, memory / len(sizes), len(sizes))


def _worst_batch(corners: Sequence[Corner], trial: _SampleBatch, sizes: Array) -> tuple[Array, Array]:
    """Estimate each corner's payload, in files of the mean size, and its terms."""
    files, caches, turns = len(sizes), len(trial.loads), rounds(trial.loads)
    distinct, rising = min(files, sum(trial.loads)), np.sort(sizes) / max(float(sizes.mean()), 1e-9)
    payloads, terms = [], []
    for corner in corners:
        cost, (memory, worst) = corner.cost, corner.rough_point
        gain = 1.0 if cost.pieces == 1 else cost.terms / max(cost.packets, 1)
        payload = sum(
            count * (worst if some == caches else _partly(corner, some, gain)) for some, count in turns.items()
        )
        # An XOR is as long as the longest of its terms.
        payload *= rising[int(files * gain / (gain + 1))] if gain > 1 and rising[-1] else 1
        payloads.append(min(payload, distinct * (1 - memory / files)) if corner.bounded_by_plain else payload)
        weight = (cost.pieces > 1) * (1 if isinstance(corner, ArrayCorner) or distinct < caches else _REGULAR)
        terms.append(weight * cost.terms * sum(trial.loads) / caches)
    return np.array(payloads), np.array(terms)


def _partly(corner: Corner, present: int, gain: float) -> float:
    """Return the rate with some users absent. Without a formula, a packet goes out if any of its users is there."""
    if isinstance(corner, ArrayCorner):
        return corner.shape.symbols / corner.pieces * (1 - float((1 - present / corner.users) ** gain))
    return float(corner.rate_of_some(min(present, corner.files)) or 0)


class _Finalist(NamedTuple):
    shares: list[Share]
    payload: float
    terms: float

    def wire(self, term_bytes: float) -> float:
        return self.payload + term_bytes * self.terms

    @property
    def kind(self) -> tuple[Corner, int]:
        """A corner that runs alone has pieces of two lengths, which cost more to list."""
        return max((corner for corner, _ in self.shares), key=lambda corner: corner.cost.terms), len(self.shares)


def _least_on_the_wire(
    finalists: list[_Finalist], plain: list[Share], trial: _SampleBatch, sizes: Array
) -> list[Share]:
    """Uncoded caches are always among those counted, so the choice is never worse."""
    requests = sum(trial.loads)
    finalists.sort(key=lambda each: each.wire(_USUAL_TERM))
    if not finalists or requests * _TERMS_A_REQUEST > _MOST_TERMS_COUNTED // 2:
        return finalists[0].shares if finalists else plain
    least, winner = _counted(plain, trial, sizes), plain
    # Every layout pays this for listings and digests.
    overhead = least - min(len(sizes), requests) * float(
        sizes.mean() * (1 - sum(s.fraction * s.corner.memory for s in plain) / len(sizes))
    )
    spare, counted = float(_MOST_TERMS_COUNTED), 0
    # This has the bytes for each term, as counted. Layouts of one kind compress alike.
    term_bytes_of: dict[tuple[Corner, int], float] = {}
    waiting = [each for each in finalists if each.shares != plain]
    while waiting:
        each = min(waiting, key=lambda each: each.wire(term_bytes_of.get(each.kind, _USUAL_TERM)))
        waiting.remove(each)
        if each.wire(_LEAST_TERM) + max(0.0, overhead) >= least:
            continue
        work = sum(corner.pieces * corner.users for corner, _ in each.shares) + requests * _TERMS_A_REQUEST
        work *= max(trial.loads)
        if work <= spare and counted < _MOST_COUNTED:
            spare, counted, wire = spare - work, counted + 1, _counted(each.shares, trial, sizes)
            term_bytes_of[each.kind] = max(0.0, wire - overhead - each.payload) / max(each.terms, 1)
        else:
            wire = each.wire(_DEAR_TERM) + max(0.0, overhead)
        if wire < least:
            least, winner = wire, each.shares
    return winner


def _counted(shares: Sequence[Share], trial: _SampleBatch, sizes: Array) -> float:
    """Count a batch whose files are spread evenly through the library by size, and as distinct as can be."""
    loads = np.array(trial.loads)
    distinct = min(len(sizes), int(loads.sum()))
    files = np.argsort(sizes, kind="stable")[(2 * np.arange(distinct) + 1) * len(sizes) // (2 * distinct)]
    demands = np.sort(files)[np.arange(loads.sum()) % distinct]
    caches = CacheIds.at_places(np.repeat(np.arange(len(loads)), loads))
    return sum(
        count_batch(built_from(shares, sizes), caches, np.sort(demands) if loads.max() == 1 else demands, trial.shared)
    )
