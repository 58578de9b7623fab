"""The geometry of a run's timeline: each request's wait, above the load on the link."""

from math import floor, log10
from typing import NamedTuple

import numpy as np

from emulator.report.units import time_unit
from emulator.results.request_view import RequestRecord
from emulator.results.result import Result

WIDTH, LOAD_HEIGHT = 800, 70
_MOST_ROWS, _BINS = 300, 200


class Bar(NamedTuple):
    request: RequestRecord
    y: float
    asked: float
    served: float
    ended: float


class Timeline(NamedTuple):
    bars: list[Bar]
    row: float
    # This has each bin's x, and the heights of all its traffic and of its repair.
    load: list[tuple[float, float, float]]
    peak_mbit: float
    ticks: list[tuple[float, str]]
    unit: str


def timeline(result: Result) -> Timeline | None:
    """Of many requests, an even sample is drawn."""
    if not result.requests:
        return None
    table = result.requests.table
    end = round(float(np.fmax(table.finished_at, table.requested_at).max()), 9) or 1.0
    shown = result.requests[:: -(-len(result.requests) // _MOST_ROWS)]
    row = max(1.5, min(14.0, 380 / len(shown)))
    bars = []
    for position, each in enumerate(shown):
        ended = end if each.finished_at is None else each.finished_at
        served = ended if each.served_at is None else min(max(each.served_at, each.requested_at), ended)
        bars.append(
            Bar(each, position * row, *(round(WIDTH * at / end, 2) for at in (each.requested_at, served, ended)))
        )
    total, repair = (_mbit_per_bin(result, end, only_repair) for only_repair in (False, True))
    peak = max(*total, 1e-12)
    load = [(i * WIDTH / _BINS, LOAD_HEIGHT * total[i] / peak, LOAD_HEIGHT * repair[i] / peak) for i in range(_BINS)]
    return Timeline(bars, row, load, peak, *ticks_until(end, WIDTH))


def ticks_until(end: float, width: float) -> tuple[list[tuple[float, str]], str]:
    """Return each tick's x and label on an axis of time, and their unit."""
    unit, seconds = time_unit(end)
    power = 10.0 ** floor(log10(end / seconds / 8))
    step = next(power * m for m in (1, 2, 5, 10) if end / seconds / (power * m) <= 8.001)
    ticks = [(width * i * step * seconds / end, f"{i * step:g}") for i in range(int(end / seconds / step) + 1)]
    return ticks, unit


def _mbit_per_bin(result: Result, end: float, only_repair: bool) -> list[float]:
    times, sent = [0.0], [0.0]
    for start, stop, size, is_repair in result.link:
        times += [start, stop]
        sent += [sent[-1], sent[-1] + size * (is_repair or not only_repair)]
    by_edge = np.interp(np.linspace(0, end, _BINS + 1), times, sent)
    return [float(each) for each in np.diff(by_edge) * 8e-6 * _BINS / end]
