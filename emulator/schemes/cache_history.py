"""What a scheme whose caches follow the demand did over a run. docs/online.md explains each field."""

from typing import NamedTuple

import numpy as np

_MOST_ROOMS = 200


class Choice(NamedTuple):
    """A `Choice` is a setting in the report's terms. A field that has no bearing on the setting is None."""

    own: float
    share: float | None
    whole_from: float | None
    half_life: int | None
    own_half_life: int | None
    counts_sendings: bool = False


class Room(NamedTuple):
    """A `Room` has the parts of the caches' room that are in each use at one time."""

    at: float
    whole: float
    shares: float
    own: float


def thinned(rooms: list[Room]) -> list[Room]:
    """Keep evenly spaced samples, few enough for a report."""
    return [rooms[i] for i in np.unique(np.linspace(0, len(rooms) - 1, min(len(rooms), _MOST_ROOMS)).astype(int))]


class CacheHistory(NamedTuple):
    """`best_uncoded` is the bytes of the best setting that codes nothing, in hindsight."""

    chosen: Choice
    room: list[Room]
    largest_cache: int
    best_uncoded: int
    saved_by_xors: int
