"""What tells caches that follow the demand what to keep."""

from typing import Any, NamedTuple

from emulator.coding.rows import Array


class Orders(NamedTuple):
    """Each tells some caches how many slices of a file to hold from now on.

    An audience is all caches of one kind, or the cache at one place. A cache holds the larger of what the two say.
    """

    audiences: Array
    files: Array
    slices: Array
    salts: Array


def of_kind(kind: Any) -> Any:
    """The audience. Like `at_place`, it takes an array too."""
    return 2 * kind


def at_place(place: Any) -> Any:
    return 2 * place + 1


class Update(NamedTuple):
    """The orders that bring a cache to `version`, which counts the updates of a run."""

    version: int
    orders: Orders


class Start(NamedTuple):
    """What a cache is told with its first pieces. `seed` is that of the deals, and `budget` its room in bytes."""

    place: int
    kind: int
    budget: int
    seed: int
    update: Update


class Versioning(NamedTuple):
    """For a round: the version that a cache `needs` to decode it, and any update to make from its plain pieces."""

    needs: int
    update: Update | None = None
