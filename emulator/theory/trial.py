"""One demand at a time, with no bytes: what is sent, and whether the ranks let every user decode."""

from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from emulator.cache_id import NONE, RANDOM_BITS, CacheId
from emulator.coding.grid import Grid
from emulator.coding.linear import Knowledge, sums_in
from emulator.coding.rows import Plan, Rows
from emulator.errors import InputError
from emulator.formulas.demands import Demands
from emulator.kernels.arrays import Array
from emulator.plan.counting import caches_of
from emulator.plan.setup import Setup
from emulator.request_table import RequestTable
from emulator.scheduling.reception import Sending, entries_at_hand, knowledge_in, sendings_of, sums_heard
from emulator.scheduling.rounds import BatchPlanner, Round
from emulator.wire.events import SERVER

# A call of the solver takes about as long as so many terms do.
_TERMS_A_CALL = 2000


class Fault(NamedTuple):
    """A `Fault` names the first user who is left without a piece of its file, from 1, and that piece."""

    user: int
    piece: str
    reason: str


class Outcome(NamedTuple):
    """`rate` is the first hop's, and `mirror_rate` the busiest mirror's."""

    rate: Fraction
    mirror_rate: Fraction | None
    fault: Fault | None


class Trials:
    """The caches are filled once, before any demand is known. `places` has each user's."""

    def __init__(self, setup: Setup, places: Array) -> None:
        self._design, self._scheme = design, scheme = setup.design, setup.design.build()
        # In a short file the last pieces may be empty, and a fault in those would not show.
        self.has_empty_pieces = design.centralized and any((g.filled < g.pieces).any() for g in scheme.grids)
        if design.centralized:
            scheme.grids = [Grid(np.full(design.files, grid.pieces), grid.pieces) for grid in scheme.grids]
        caches, self._users = caches_of(scheme, places, setup.seed), np.arange(len(places))
        self._requests = requests = RequestTable(len(places))
        requests.user_seed, requests.number = self._users << RANDOM_BITS, self._users
        requests.place, requests.cache_seed = caches.places, caches.seeds
        self._planner, self._router = BatchPlanner(scheme, requests, design.shared), setup.topology.router(scheme)
        at_hand = {cache: self._knowledge(cache) for cache in set(caches)}
        self._known = [at_hand[cache] for cache in caches]
        self._mirrors = {p: self._knowledge(CacheId(p, NONE)) for p in scheme.node_places if scheme.reads is None}

    @property
    def memory(self) -> Fraction | None:
        """This is the files' worth in a centralized scheme's fullest cache, a mirror's aside."""
        if not self._design.centralized or self._scheme.laid_out is None:
            return None
        own = (self._scheme.contents(cache) for cache in self._scheme.laid_out if not self._scheme.is_mirror(cache))
        return max(self._design.nominal(list(map(len, layers))) or Fraction(0) for layers in own)

    @property
    def has_coded_caches(self) -> bool:
        return any(len(known.sums) for own in self._known for known in own)

    def effort(self, demands: Demands) -> int:
        """Estimate the work of a trial, in terms that are looked at."""
        terms = sum(len(sums_in(plan).terms) for each in self._rounds(demands) for plan in each.plans)
        return len(self._users) * (terms + sum(_TERMS_A_CALL + len(known.held) // 4 for known in self._known[0]))

    def attempt(self, demands: Demands) -> Outcome:
        rounds, mirrors = self._rounds(demands), defaultdict[int, Fraction](Fraction)
        heard: list[list[list[Rows]]] = [[[] for _ in self._scheme.grids] for _ in demands]
        for each in rounds:
            for sending in sendings_of([each]):
                if sending.mirror is not None:
                    mirrors[sending.mirror] += self._rate(sending.plans)
                for layer, plan in enumerate(sending.plans):
                    if not self._can_send(sending, each, layer):
                        continue
                    same = sums_in(plan) if plan.beams is None else None
                    for user in sending.helped.tolist():
                        heard[user][layer].append(sums_heard(plan, user) if same is None else same)
        faults = filter(None, map(self._fault, range(len(demands)), demands, heard))
        busiest = max(mirrors.values(), default=None)
        return Outcome(self._rate([plan for each in rounds for plan in each.plans]), busiest, next(faults, None))

    def _knowledge(self, cache: CacheId) -> list[Knowledge]:
        return list(map(knowledge_in, entries_at_hand(self._scheme, cache), self._scheme.grids))

    def _rounds(self, demands: Demands) -> list[Round]:
        self._requests.file = np.array(demands) - 1
        try:
            planned = self._planner.rounds(self._users)
        except InputError as error:
            raise InputError(f"{error} (for demands {','.join(map(str, demands))})") from error
        return [r for each in planned for r in self._router.rounds(each, self._requests)] if self._router else planned

    def _rate(self, plans: list[Plan]) -> Fraction:
        """`plans` go through the layers, round after round. No piece counts as padded."""
        grids = self._scheme.grids
        by_layer = [plans[layer :: len(grids)] for layer in range(len(grids))]
        if (nominal := self._design.nominal([sum(plan.packets for plan in own) for own in by_layer])) is not None:
            return nominal
        payload = sum(grid.payload(plan) for grid, own in zip(grids, by_layer, strict=True) for plan in own)
        return Fraction(payload, int(self._design.inputs.sizes.max()))

    def _can_send(self, sending: Sending, served: Round, layer: int) -> bool:
        """A user sends only what it holds, and a mirror what it can work out. No one hears anything else."""
        if sending.mirror is None and sending.route.sender == SERVER:
            return True
        terms, pieces = sums_in(sending.plans[layer]).terms, self._scheme.grids[layer].pieces
        if sending.mirror is None:
            return bool(self._known[sending.route.sender][layer].held[terms].all())
        if next(hop for hop in served.route.onward if hop.mirror == sending.mirror).copied[layer] is not None:
            return True
        known, packets = self._mirrors[sending.mirror][layer], sums_in(served.plans[layer])
        files, own = np.divmod(terms, pieces)
        return all(
            known.determined(packets, f * pieces, pieces)[own[files == f]].all() for f in np.unique(files).tolist()
        )

    def _fault(self, user: int, file: int, heard: list[list[Rows]]) -> Fault | None:
        for layer, (known, packets, grid) in enumerate(zip(self._known[user], heard, self._scheme.grids, strict=True)):
            determined = known.determined(Rows.join(packets), (file - 1) * grid.pieces, grid.pieces)
            if not determined.all():
                piece = f"W[{file},{self._design.piece_name(layer, int(determined.argmin()))}]"
                return Fault(user + 1, piece, f"user {user + 1} cannot decode piece {piece}")
        return None
