"""One seed for each use of randomness, so that changing one part of a scenario leaves the others alone."""

from blake3 import blake3


def derived(seed: int, *purpose: object) -> int:
    """48 bits: exact in JSON and in any spreadsheet."""
    return int.from_bytes(blake3(repr((seed, *purpose)).encode()).digest(6), "little")


def user_seed(seed: int, user: int) -> int:
    """Rises with the user's number, so the server lists users in their order."""
    return user << 32 | derived(seed, "cache", user) >> 16
