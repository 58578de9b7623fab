"""What a user has to decode from, as indices: the caches that it reads, and the packets as they reach it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from emulator.cache_id import NONE, CacheId
from emulator.coding.grid import Grid
from emulator.coding.linear import Knowledge, sums_in
from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array
from emulator.scheduling.rounds import Round, Route
from emulator.schemes.base import BuiltScheme
from emulator.wire.signals import as_heard, channel_of


class Sending(NamedTuple):
    """The requests in `helped` hear these `plans`. They come by the round's `route`, or else from a `mirror`."""

    plans: list[Plan]
    helped: Array
    route: Route
    mirror: int | None = None


def sendings_of(sent: Iterable[Round]) -> Iterator[Sending]:
    """No user hears what the server sends to mirrors."""
    for each in sent:
        yield Sending(each.plans, each.helped[:0] if each.route.onward else each.helped, each.route)
        for hop in each.route.onward:
            yield Sending(hop.plans, hop.helped, each.route, hop.mirror)


def entries_at_hand(scheme: BuiltScheme, cache: CacheId) -> list[Rows]:
    """Return each layer's entries in the user's own cache and the nodes that it reads, with each piece once."""
    nodes = [scheme.contents(CacheId(scheme.node_places[node], NONE)) for node in scheme.read_by(cache)]
    return [
        _pooled(Rows.join(layer)) if nodes else layer[0] for layer in zip(scheme.contents(cache), *nodes, strict=True)
    ]


def _pooled(entries: Rows) -> Rows:
    return Rows.join([Rows.plain(np.unique(entries.plain_terms)), entries.combinations()])


def knowledge_in(entries: Rows, grid: Grid) -> Knowledge:
    """Return what a cache knows. A short file's empty pieces count as held, since they are never sent."""
    known = Knowledge.of(entries, grid)
    known.held[(np.arange(grid.pieces) >= grid.filled[:, None]).ravel()] = True
    return known


def sums_heard(plan: Plan, user: int) -> Rows:
    return sums_in(plan if plan.beams is None else as_heard(plan, channel_of(user, plan.beams.shape[1])))
