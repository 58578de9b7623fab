"""Small tools for numpy arrays that stand for many runs of values, laid end to end."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def offsets(counts: Array) -> Array:
    """Return where each of several runs starts when they are laid end to end, and where the last one ends."""
    starts = np.zeros(len(counts) + 1, np.int64)
    np.add.accumulate(counts, out=starts[1:], dtype=np.int64)
    return starts


def positions(counts: Array) -> Array:
    """Return 0, 1, ..., count - 1 for each count in turn."""
    starts = offsets(counts)
    within: Array = np.arange(starts[-1]) - np.repeat(starts[:-1], counts)
    return within


def occurrence(values: Array) -> Array:
    """Count, for each value, the equal ones that come before it."""
    order = np.argsort(values, kind="stable")
    ranks = np.empty(len(values), np.int64)
    ranks[order] = positions(np.unique(values, return_counts=True)[1])
    return ranks


def with_room(array: Array, rows: int, blank: object = None) -> Array:
    """Return the array, or a longer copy if it has too few rows. New rows are `blank`, or else zeros."""
    if len(array) >= rows:
        return array
    longer = np.zeros((max(rows, 64 + len(array) * 5 // 4), *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    if blank is not None:
        longer[len(array) :] = blank
    return longer
