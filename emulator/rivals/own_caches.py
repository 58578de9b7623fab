"""The scheme's own caches, served without XORs. Only a saving that survives this count is by coding.

For caches that never change, each piece is a problem of its own, and its best delivery is known: the first request that
lacks the piece opens a window, and all that lack it within the window share one sending.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emulator.cache_id import CacheIds
from emulator.coding.grid import Cut
from emulator.instants import is_in_window
from emulator.kernels.arrays import Array, occurrence
from emulator.kernels.bitsets import bit
from emulator.kernels.jit import kernel
from emulator.rivals.demand import Demand
from emulator.rivals.windows import NO_WINDOW, opens_window, stays_for
from emulator.schemes.base import BuiltScheme

# The requests are looked at in stretches whose pieces take so many words.
_WORDS_AT_A_TIME = 1 << 19
_FIRST_FEW = 16
# A piece's latest window has its file, when it opened, and the seconds a byte of its slowest user.
_WINDOW = np.dtype([("file", np.int64), ("opened_at", np.float64), ("pace", np.float64)])


class _Asked(NamedTuple):
    """`_Asked` has requests file by file, and in time order within a file. `paces` are seconds a byte."""

    times: Array
    gone: Array
    files: Array
    paces: Array
    places: Array
    seeds: Array

    def take(self, rows: Array | slice) -> "_Asked":
        return _Asked(*(column[rows] for column in self))


def own_caches(demand: Demand, bandwidth: float) -> tuple[int, float] | None:
    """Return the bytes and the seconds. Antennas have no count here, since a slot serves several files at once."""
    if demand.design.network.kind == "antennas":
        return None
    assert demand.cache_seeds is not None
    own, scheme = demand.counted, demand.design.build()
    paces = 8 / (np.full(len(demand.cache_seeds), bandwidth) if demand.speeds is None else demand.speeds)
    asked = _Asked(
        demand.times[own], demand.gone[own], demand.files[own], paces, demand.caches[own], demand.cache_seeds
    )
    asked = asked.take(np.argsort(asked.files, kind="stable"))
    if len(asked.files) > _FIRST_FEW * len(demand.sizes) and not np.ptp(asked.times) and demand.speeds is None:
        # Where all ask at once, a few users mostly lack all of a file between them, and the others then add nothing.
        is_early = occurrence(asked.files) < _FIRST_FEW
        goes_whole = _count(demand, scheme, asked.take(is_early))[0] == demand.sizes
        asked = asked.take(is_early | ~goes_whole[asked.files])
    sent, seconds = _count(demand, scheme, asked)
    return int(sent.sum()), seconds


def _count(demand: Demand, scheme: BuiltScheme, asked: _Asked) -> tuple[Array, float]:
    """Return the bytes that are sent of each file, and the seconds in all."""
    sent, seconds = np.zeros(len(demand.sizes), np.int64), 0.0
    windows = [np.full(grid.pieces, np.array((-1, NO_WINDOW, 0), _WINDOW)) for grid in scheme.grids]
    step = max(1, _WORDS_AT_A_TIME // sum(-(-grid.pieces // 64) for grid in scheme.grids))
    for start in range(0, len(asked.files), step):
        some = asked.take(slice(start, start + step))
        read = (
            scheme.pieces_held(CacheIds(each, some.seeds), some.files) for each in _read(demand, scheme, some.places)
        )
        for grid, own_windows, *held in zip(scheme.grids, windows, *read, strict=True):
            seconds += _send(some, np.bitwise_or.reduce(held), grid.cut, own_windows, demand.max_wait, sent)
    return sent, seconds


def _read(demand: Demand, scheme: BuiltScheme, places: Array) -> Iterator[Array]:
    """Yield the places of the caches that keep traffic off the first hop: a user's own, its nodes and its mirror."""
    yield places
    if scheme.reads is not None:
        yield from scheme.node_places.start + scheme.reads[places].T
    elif scheme.nodes:
        firsts = [users.start for users in demand.design.network.behind_mirrors]
        yield scheme.node_places.start + np.searchsorted(firsts, places, "right") - 1


@kernel
def _send(asked: _Asked, held: Array, cut: Cut, windows: Array, max_wait: float, sent: Array) -> float:
    """Add to `sent` what these requests need of one layer, and return the seconds that it takes."""
    seconds = 0.0
    for row, file in enumerate(asked.files):
        at, gone, pace, width = asked.times[row], asked.gone[row], asked.paces[row], cut.widths[file]
        for piece in range(cut.filled[file]):
            if held[row, piece >> 6] & bit(piece):
                continue
            window, length = windows[piece], min(width, cut.sizes[file] - piece * width)
            if window["file"] != file:
                window["file"], window["opened_at"] = file, NO_WINDOW
            if opens_window(at, gone, window["opened_at"], max_wait):
                window["opened_at"], window["pace"] = at, 0.0
                sent[file] += length
            is_served = is_in_window(at, window["opened_at"], max_wait) and stays_for(
                gone, window["opened_at"], max_wait
            )
            if is_served and pace > window["pace"]:
                seconds += length * (pace - window["pace"])
                window["pace"] = pace
    return seconds
