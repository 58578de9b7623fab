"""What a scheme whose caches follow the demand did over a run. docs/online.md explains each field."""

from typing import NamedTuple

import numpy as np

_MOST_ROOMS = 200


class Choice(NamedTuple):
    """A setting in the report's terms. What has no bearing on it is None."""

    own: float
    share: float | None
    whole_from: float | None
    half_life: int | None
    own_half_life: int | None


class Room(NamedTuple):
    """The parts of the caches' room that are in each use."""

    at: float
    whole: float
    shares: float
    own: float


def thinned(rooms: list[Room]) -> list[Room]:
    """Few enough for a report."""
    return [rooms[i] for i in np.unique(np.linspace(0, len(rooms) - 1, min(len(rooms), _MOST_ROOMS)).astype(int))]


class Course(NamedTuple):
    """`best_uncoded` is the bytes of the best setting that codes nothing, in hindsight."""

    chosen: Choice
    room: list[Room]
    largest_cache: int
    best_uncoded: int
    saved_by_xors: int
