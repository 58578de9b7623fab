"""Mirrors hear the server, and each sends to its own users on a link of its own. Users never hear the server."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from emulator.cache_id import owner_of_seed
from emulator.coding.rows import Mixes, Plan, Rows
from emulator.kernels.arrays import Array, offsets
from emulator.links.simulated.wiring import Wiring
from emulator.request_table import RequestTable
from emulator.scheduling.rounds import Onward, Round, Route
from emulator.scheduling.routing import Router
from emulator.schemes.base import BuiltScheme, CornerConstruction
from emulator.schemes.centralized import Centralized
from emulator.topologies.base import Topology


class MirrorsTopology(Topology):
    """Mirrors with no cache of their own forward the packets of any scheme."""

    @property
    def wiring(self) -> Wiring:
        return Wiring(self.users, mirror_of=np.arange(self.users) // (self.users // self.size))

    def router(self, scheme: BuiltScheme) -> Router:
        return _ThroughMirrors(scheme, self.users, self.size)


class CachingMirrorsTopology(MirrorsTopology):
    @property
    def wiring(self) -> Wiring:
        return super().wiring._replace(caches=self.size)

    def on_library(
        self, constructions: Sequence[CornerConstruction], shares: Sequence[Fraction], sizes: Array
    ) -> BuiltScheme:
        return Centralized(constructions, shares, sizes, self.size)

    def two_hops(self, files: int, upper: CornerConstruction, lower: CornerConstruction) -> CornerConstruction:
        return _TwoHops(upper, lower)

    def forwarded(self, files: int, single: CornerConstruction) -> CornerConstruction:
        return _Forwarded(single)


class _TwoHops(CornerConstruction):
    """A piece is a pair: one of `upper`, which runs among the mirrors, and one of `lower`, which each mirror runs."""

    def __init__(self, upper: CornerConstruction, lower: CornerConstruction) -> None:
        super().__init__(upper.files, upper.users * lower.users)
        self._upper, self._lower, self.pieces = upper, lower, upper.pieces * lower.pieces

    def identity(self) -> str:
        return f"{self._upper.identity()} over {self._lower.identity()}"

    def piece_name(self, piece: int) -> str:
        upper, lower = divmod(piece, self._lower.pieces)
        return f"{self._upper.piece_name(upper)}|{self._lower.piece_name(lower)}"

    def cache(self, user: int) -> Rows:
        is_mirror = user >= self.users
        own = self._upper.cache(user - self.users) if is_mirror else self._lower.cache(user % self._lower.users)
        return Rows.plain(np.sort(self._paired(own, is_mirror).terms))

    def deliver(self, demands: Array) -> Plan:
        """Each mirror gets its users' files: a position behind the mirrors at a time, or else a file at a time."""
        options = [[self._upper.deliver(own) for own in demands.reshape(self._upper.users, -1).T]]
        if len(files := np.unique(demands)) < len(demands):
            options.append([self._upper.deliver(np.full(self._upper.users, file)) for file in files])
        return self._joined(min(options, key=lambda plans: sum(plan.packets for plan in plans)), is_upper=True)

    def second_hop(self, demands: Array) -> Plan:
        return self._joined([self._lower.deliver(demands)], is_upper=False)

    def _joined(self, plans: Sequence[Plan], is_upper: bool) -> Plan:
        xors = self._paired(Rows.join(plan.xors for plan in plans), is_upper)
        if not (dense := [plan.mixes for plan in plans if plan.mixes]):
            return Plan(xors, method=plans[0].method)
        mixes, times = Mixes.join(dense), (self._lower if is_upper else self._upper).pieces
        paired = Mixes(self._paired(mixes.inputs, is_upper), np.tile(mixes.sizes, times), np.tile(mixes.known, times))
        return Plan(xors, paired, "random")

    def _paired(self, rows: Rows, is_upper: bool) -> Rows:
        """Repeat one hop's rows once for each piece of the other hop."""
        own, other = (self._upper, self._lower) if is_upper else (self._lower, self._upper)
        own_step, other_step = (self._lower.pieces, 1) if is_upper else (1, self._lower.pieces)
        files, pieces = np.divmod(rows.terms, own.pieces)
        terms = files * self.pieces + pieces * own_step + np.arange(other.pieces)[:, None] * other_step
        return Rows(offsets(np.tile(rows.counts, other.pieces)), terms.ravel())


class _Forwarded(CornerConstruction):
    """The mirrors cache nothing of this layer, and forward a construction of the single link."""

    def __init__(self, single: CornerConstruction) -> None:
        super().__init__(single.files, single.users)
        self._single, self.pieces = single, single.pieces

    def identity(self) -> str:
        return self._single.identity()

    def piece_name(self, piece: int) -> str:
        return self._single.piece_name(piece)

    def cache(self, user: int) -> Rows:
        return self._single.cache(user) if user < self.users else Rows.none()

    def deliver(self, demands: Array) -> Plan:
        return self._single.deliver(demands)


class _ThroughMirrors(Router):
    """In a layer that it does not decode, a mirror passes on the packets that its users decode from."""

    def __init__(self, scheme: BuiltScheme, users: int, mirrors: int) -> None:
        super().__init__(scheme)
        self._users, self._each, self._sent = users, users // mirrors, Counter[int]()
        layers = scheme.constructions if isinstance(scheme, Centralized) else scheme.grids
        self._decoded = [each if isinstance(each, _TwoHops) else None for each in layers]

    def rounds(self, planned: Round, requests: RequestTable) -> list[Round]:
        mirror_of = self._users + owner_of_seed(requests.user_seed[planned.helped]) // self._each
        plans, onward = self._trimmed(planned.plans), []
        forwarded = [Plan(Rows.none()) if hops else plan for plan, hops in zip(plans, self._decoded, strict=True)]
        used = list(self._packets_used(planned, forwarded, requests))
        for mirror in np.unique(mirror_of).tolist():
            own = np.flatnonzero(mirror_of == mirror)
            sent, copied = list[Plan](), list[Array | None]()
            for layer, (plan, hops) in enumerate(zip(plans, self._decoded, strict=True)):
                kept = np.zeros(plan.packets, np.bool_)
                kept[np.concatenate([used[position][layer] for position in own.tolist()])] = True
                sent.append(hops.second_hop(requests.file[planned.helped[own]]) if hops else plan.only(kept))
                copied.append(None if hops else kept)
            onward.append(Onward(mirror, self._sent[mirror], sent, planned.helped[own], copied))
            self._sent[mirror] += 1
        return [planned._replace(route=Route(hearers=mirror_of, onward=onward))]
