"""A run's requests put through its policy, a stretch of rounds at a time, with no file bytes."""

from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from emulator.cache_id import NONE, RANDOM_BITS, CacheIds
from emulator.kernels.arrays import Array
from emulator.plan.arrivals import Arrivals, arrivals_of
from emulator.plan.popularity import Sample
from emulator.plan.seeds import user_seeds
from emulator.request_table import RequestTable
from emulator.scheduling.policy import HoldRule
from emulator.scheduling.routing import Router
from emulator.schemes.base import BuiltScheme
from emulator.server.dispatch import NO_DIGEST, NO_FINGERPRINT, Dispatcher
from emulator.server.measuring import ROUND, Measurer, Routed, add_numbers
from emulator.wire.bulk import Label
from emulator.wire.drafts import Drafter


def caches_of(scheme: BuiltScheme, places: Array, seed: int) -> CacheIds:
    """Return each user's cache. Where the scheme lays out none, each user draws its own."""
    if scheme.laid_out is not None:
        return scheme.laid_out.take(places)
    return CacheIds(np.full(len(places), NONE), user_seeds(seed, np.arange(len(places))))


def requests_of(arrivals: Arrivals, users: Array, files: Array, caches: CacheIds) -> RequestTable:
    """Make the server's table. A batch needs only the order of users' seeds and numbers, so stand-ins do for those."""
    table, own = RequestTable(len(arrivals.rows)), users[arrivals.rows]
    table.user_seed, table.number, table.file = own << RANDOM_BITS, np.arange(len(own)), files[arrivals.rows]
    table.place, table.cache_seed = caches.places[own], caches.seeds[own]
    return table


class Counting:
    """`round_of` has, by serial, the round that completes a request, or NONE."""

    def __init__(
        self,
        scheme: BuiltScheme,
        rule: HoldRule,
        names: Sequence[str],
        compact: bool,
        requests: RequestTable,
        events: Array,
        router: Router | None = None,
    ) -> None:
        labels, drafter = [Label(name, NO_DIGEST) for name in names], Drafter(scheme.grids, NO_FINGERPRINT, compact)
        self.dispatcher = Dispatcher(scheme, rule, labels, drafter, requests, router)
        self.dispatcher.policy.foresee(events)
        self._measurer, self._parts, self._count = Measurer(self.dispatcher), [np.zeros(0, ROUND)], 0
        self.round_of = np.full(len(requests), NONE)

    def advance(self, until: float = inf) -> Iterator[None]:
        """Count the instants that end before `until`, with a pause after each stretch."""
        for stretch in self.dispatcher.policy.stretches(until):
            rounds, completed = self._measurer.measure(stretch)
            self.round_of[completed] = self._count + np.repeat(np.arange(len(rounds)), rounds["completes"])
            self._parts.append(rounds)
            self._count += len(rounds)
            yield

    @property
    def routes(self) -> list[Routed]:
        """This has each round's route, if there is a router."""
        return self._measurer.routes

    def rounds(self) -> Array:
        """Return all rounds as records of `ROUND`, with their true headers. Call it once, at the end."""
        rounds, self._parts = np.concatenate(self._parts), []
        add_numbers(rounds)
        return rounds


def count_sample(scheme: BuiltScheme, sample: Sample, shared: bool) -> tuple[int, int]:
    """Count the payload and header bytes of these requests. Each cache stands for its users."""
    rule, names = HoldRule(sample.max_wait, sample.by_deadline, shared), [""] * len(scheme.grids[0].sizes)
    arrivals = arrivals_of(sample.times, sample.caches, None, 0.0)
    requests = requests_of(
        arrivals, sample.caches, sample.files, caches_of(scheme, np.arange(sample.caches.max() + 1), 0)
    )
    counting = Counting(scheme, rule, names, True, requests, arrivals.events)
    for _ in counting.advance():
        pass
    rounds = counting.rounds()
    return int(rounds["payload"].sum()), int(rounds["header"].sum())
