"""How many inputs of a generation its packets may leave to the caches."""

import numpy as np

from emulator.coding import erasure
from emulator.kernels.arrays import Array


def known_to_all(formed: Array) -> int:
    """Return how many packets the caches save everyone. `formed[u, i]` says that user u can form input i."""
    size = formed.shape[1]
    known = int(formed.sum(axis=1).min())
    # Beyond the field's size the weights are random, so the server checks every user's rank.
    while size > erasure.FIELD_SIZE and known and not _all_can_solve(formed, known):
        known -= 1
    return known


def _all_can_solve(formed: Array, known: int) -> bool:
    sent = formed.shape[1] - known
    weights = erasure.coefficients(np.arange(sent), known)
    return all(erasure.solver(weights[row[:sent]][:, ~row[sent:]]) is not None for row in formed)
