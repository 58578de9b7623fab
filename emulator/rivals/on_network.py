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

# An allotment has corners, each with the share of every file that it gets, or of each file.
_Allotment = list[tuple[PlainCorner, Fraction | Array]]


def uncoded(demand: Demand) -> Traffic:
    return _traffic(demand, _same_for_all(demand))


def unicast(demand: Demand) -> int:
    requests = zip(demand.caches.tolist(), demand.files.tolist(), strict=True)
    allotment = _same_for_all(demand)
    return round(sum(_sent(demand, allotment, {file: [user]})[file] for user, file in requests))


def popular(demand: Demand) -> Traffic | None:
    """Room goes where it saves most. It is also tried for whole files alone, which those who want one can share."""
    if demand.popularity is None:
        return None
    corners = _corners(demand)
    enough = next(position for position, corner in enumerate(corners) if not corner.distinct_rate)
    ladders = dict.fromkeys((tuple(corners[: enough + 1]), tuple(dict.fromkeys((corners[0], corners[enough])))))
    return min((_traffic(demand, _by_popularity(demand, ladder)) for ladder in ladders), key=lambda each: each.sent)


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
