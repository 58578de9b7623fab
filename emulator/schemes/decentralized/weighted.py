"""Placement weighted by popularity: a random share min(1, λ·p^α) of each of the `cut` most popular files.

The idea of a threshold is Ji, Tulino, Llorca and Caire's, and Zhang, Lin and Wang's.
"""

import numpy as np

from emulator.coding.grid import Grid
from emulator.kernels.arrays import Array

_HALVINGS = 50


def weighted_quotas(grid: Grid, files: Array, weights: Array, budget: int) -> Array:
    """Return the pieces of each file that fill `budget` bytes. `files` are those in the cut, the most popular first."""
    sizes, widths, filled = grid.sizes[files], np.maximum(grid.widths[files], 1), grid.filled[files]
    shares = _shares(weights, sizes, budget)
    own = np.where(shares >= 1, filled, shares * sizes // widths).astype(np.int64)
    # What rounding leaves buys one more piece for the most popular.
    left = budget - int(np.minimum(own * widths, sizes).sum())
    partial = own < filled
    quotas = np.zeros(len(grid.sizes), np.int64)
    quotas[files] = own + (partial & (np.cumsum(widths * partial) <= left))
    return quotas


def _shares(weights: Array, sizes: Array, budget: int) -> Array:
    """λ is found by bisection on its logarithm."""
    if sizes.sum() <= budget:
        return np.ones(len(sizes))
    low, high = -100.0, 700.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if np.minimum(1, np.exp(middle) * weights) @ sizes < budget else (low, middle)
    return np.asarray(np.minimum(1, np.exp(low) * weights))
