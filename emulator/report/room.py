"""The geometry of a chart of how `online` divided its caches' room over time."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from emulator.report.timeline import ticks_until

WIDTH, HEIGHT = 360, 130
# This has each use of the room from the bottom up: its field, its name and its colour.
_USES = (
    ("whole", "whole files for all", "#e69f00"),
    ("shares", "shares of files", "#0072b2"),
    ("own", "a cache's own files", "#009e73"),
)


class Band(NamedTuple):
    name: str
    colour: str
    points: str


class RoomChart(NamedTuple):
    bands: list[Band]
    ticks: list[tuple[float, str]]
    unit: str


def chart(rooms: Sequence[Mapping[str, Any]]) -> RoomChart | None:
    """Lay out the chart, or return None where no time passed."""
    if not rooms or not (end := rooms[-1]["at"]):
        return None
    xs = [WIDTH * room["at"] / end for room in rooms]
    parts = [[0.0] * len(rooms), *([room[field] for room in rooms] for field, _, _ in _USES)]
    edges = [
        [f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True)] for ys in HEIGHT * (1 - np.cumsum(parts, axis=0))
    ]
    bands = [
        Band(name, colour, " ".join([*upper, *reversed(lower)]))
        for (_, name, colour), (lower, upper) in zip(_USES, pairwise(edges), strict=True)
    ]
    return RoomChart(bands, *ticks_until(end, WIDTH))
