"""One seed for each use of randomness, so that changing one part of a scenario leaves the others alone."""

import numpy as np
from blake3 import blake3

from emulator.cache_id import RANDOM_BITS, CacheIds
from emulator.kernels.arrays import Array


def derived(seed: int, *purpose: object) -> int:
    """Derive a seed of 48 bits, which is exact in JSON and in any spreadsheet."""
    return int.from_bytes(blake3(repr((seed, *purpose)).encode()).digest(6), "little")


def user_seed(seed: int, user: int) -> int:
    """A user's seed rises with its number, so the server lists users in their order."""
    return user << RANDOM_BITS | derived(seed, "cache", user) >> 16


def user_seeds(seed: int, users: Array) -> Array:
    return np.array([user_seed(seed, user) for user in users.tolist()], np.int64)


def seeded_caches(seed: int, places: Array) -> CacheIds:
    return CacheIds(places, user_seeds(seed, places))
