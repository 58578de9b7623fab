"""The caches without coding, on a network that has constructions of its own. All users ask at once.

They get all that the network gives a coded scheme: neighbouring caches hold different pieces, a mirror holds what its
users do not, and antennas serve L users at a time. Only the first hop is counted.
"""

from fractions import Fraction
from itertools import pairwise

import numpy as np

from emulator.formulas.envelope import on_envelope
from emulator.formulas.networks.base import NetworkWithConstructions
from emulator.formulas.networks.corners import PlainCorner, UsersByFile
from emulator.kernels.arrays import Array
from emulator.rivals.demand import HIT, Demand, Traffic
from emulator.rivals.popular import at_its_worst
from emulator.rivals.slots import fewest_slots

_HALVINGS = 60
# An allotment has corners, each with the share of every file that it gets, or of each file.
_Allotment = list[tuple[PlainCorner, Fraction | Array]]


def uncoded(demand: Demand) -> Traffic:
    return _traffic(demand, _same_for_all(demand))


def unicast(demand: Demand) -> int:
    requests = zip(demand.caches.tolist(), demand.files.tolist(), strict=True)
    allotment = _same_for_all(demand)
    return round(sum(_sent(demand, allotment, {file: [user]})[file] for user, file in requests))


def popular(demand: Demand) -> Traffic | None:
    """Room goes where it saves most."""
    if demand.popularity is None:
        return None
    demand = at_its_worst(demand, demand.popularity)
    return demand.least(_traffic(demand, _by_popularity(demand, ladder)) for ladder in _ladders(demand))


def knapsack(demand: Demand) -> Traffic | None:
    """Room also goes to the largest files, and antennas fill their slots as well as can be."""
    worst, ladders = demand.worst_for(demand.sizes), _ladders(demand)
    tried = [(worst, _levelled(demand, ladder)) for ladder in ladders]
    if demand.design.network.kind != "antennas":
        return demand.least(_traffic(*each) for each in tried)
    if demand.popularity:
        tried.append((at_its_worst(demand, demand.popularity), _by_popularity(demand, ladders[0])))
    return demand.least(_in_fewest_slots(*each) for each in [*tried, (worst, _same_for_all(demand))])


def _ladders(demand: Demand) -> list[tuple[PlainCorner, ...]]:
    """A file may go up by every corner, or straight to one where all users have it. Then no repeat costs more."""
    corners = _corners(demand)
    enough = next(position for position, corner in enumerate(corners) if not corner.distinct_rate)
    return list(dict.fromkeys((tuple(corners[: enough + 1]), tuple(dict.fromkeys((corners[0], corners[enough]))))))


def _reach(demand: Demand) -> Fraction:
    design = demand.design
    assert isinstance(design.network, NetworkWithConstructions)
    return design.network.within_reach(design.files, design.memory)


def _corners(demand: Demand) -> list[PlainCorner]:
    network = demand.design.network
    assert isinstance(network, NetworkWithConstructions)
    return list(network.plain(demand.design.files, _reach(demand)))


def _same_for_all(demand: Demand) -> _Allotment:
    shares = on_envelope(_corners(demand), _reach(demand))
    return [(corner, share) for corner, share in shares if isinstance(corner, PlainCorner)]


def _by_popularity(demand: Demand, ladder: tuple[PlainCorner, ...]) -> _Allotment:
    """Every file starts at the ladder's first corner. The steps up that save most for their room are taken first."""
    assert demand.popularity is not None
    order, sizes, files = demand.popularity.order, demand.sizes, demand.design.files
    rooms = np.array([float(high.memory - low.memory) / files for low, high in pairwise(ladder)])
    savings = np.array([float(low.distinct_rate - high.distinct_rate) for low, high in pairwise(ladder)]) / rooms
    # Rounding must not put a file's later step before an earlier one.
    worth = np.minimum.accumulate(savings)[:, None] * demand.popularity.chances[order]
    steps, costs = np.argsort(-worth, axis=None, kind="stable"), (rooms[:, None] * sizes[order]).ravel()
    spare = float((_reach(demand) - ladder[0].memory) / files * int(sizes.sum())) - (
        costs[steps].cumsum() - costs[steps]
    )
    taken, reached = np.empty(len(steps)), np.zeros((len(ladder) + 1, files))
    taken[steps] = np.clip(spare / np.maximum(costs[steps], 1e-9), 0, 1)
    reached[0], reached[1:-1, order] = 1, taken.reshape(len(rooms), len(order))
    return list(zip(ladder, reached[:-1] - reached[1:], strict=True))


def _levelled(demand: Demand, ladder: tuple[PlainCorner, ...]) -> _Allotment:
    """Every file goes up the ladder until it costs no more than one level, which is as low as the room allows."""
    sizes, files = np.maximum(demand.sizes, 1e-9), demand.design.files
    rates, memories = np.array([(float(each.distinct_rate), float(each.memory)) for each in ladder]).T

    def reached(level: float) -> Array:
        return np.asarray(np.clip((rates[:-1, None] - level / sizes) / -np.diff(rates)[:, None], 0, 1))

    low, high, spare = 0.0, float(rates[0] * sizes.max()), (float(_reach(demand)) - memories[0]) * sizes.sum()
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if np.diff(memories) @ reached(middle) @ sizes <= spare else (middle, high)
    steps = np.vstack([np.ones(files), reached(high), np.zeros(files)])
    return list(zip(ladder, steps[:-1] - steps[1:], strict=True))


def _in_fewest_slots(demand: Demand, allotment: _Allotment) -> Traffic:
    """Under antennas, a part of a file is in every cache or in none."""
    traffic, (files, users) = _traffic(demand, allotment), np.unique(demand.files, return_counts=True)
    uncached = sum((np.asarray(share, float) for corner, share in allotment if not corner.memory), np.zeros(1))
    lacking = (uncached * demand.sizes)[files]
    slots = fewest_slots(list(zip(users.tolist(), lacking.tolist(), strict=True)), demand.design.network.size)
    return traffic._replace(sent=round(slots), sizes=traffic.sizes * slots / (traffic.sizes.sum() or 1))


def _sent(demand: Demand, allotment: _Allotment, groups: UsersByFile) -> dict[int, Fraction]:
    sent = dict.fromkeys(groups, Fraction(0))
    for corner, share in allotment:
        own = {file: Fraction(share if isinstance(share, Fraction) else share.item(file)) for file in groups}
        for file, rate in corner.by_file({file: users for file, users in groups.items() if own[file]}).items():
            sent[file] += rate * own[file] * demand.sizes.item(file)
    return sent


def _traffic(demand: Demand, allotment: _Allotment) -> Traffic:
    files, stream_of = np.unique(demand.files, return_inverse=True)
    groups: dict[int, list[int]] = {file: [] for file in files.tolist()}
    for user, file in zip(demand.caches.tolist(), demand.files.tolist(), strict=True):
        groups[file].append(user)
    sent = _sent(demand, allotment, groups)
    sizes, due = np.array(list(sent.values()), float), np.full(len(files), demand.times.min(initial=np.inf))
    placement = sum(float(np.sum(share * demand.sizes.astype(float))) for corner, share in allotment if corner.memory)
    streams = np.where(sizes[stream_of] > 0, stream_of, HIT)
    return Traffic(round(sum(sent.values())), streams, due, sizes, sizes[stream_of], round(placement))
