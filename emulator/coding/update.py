"""An update tells the caches of the scheme `online` what to hold from now on."""

from typing import Any, NamedTuple

from emulator.kernels.arrays import Array


class ShareOrders(NamedTuple):
    """Each order tells some caches how many slices of a file to hold from now on.

    An audience is all caches of one kind, or the cache at one place. A cache holds the larger of what the two say.
    """

    audiences: Array
    files: Array
    slices: Array
    salts: Array


def of_kind(kind: Any) -> Any:
    """Return the audience of all caches of this kind. Like `at_place`, it takes an array too."""
    return 2 * kind


def at_place(place: Any) -> Any:
    return 2 * place + 1


class Update(NamedTuple):
    """An `Update` has the orders that bring a cache to `version`, which counts the updates of a run."""

    version: int
    orders: ShareOrders


class CacheStart(NamedTuple):
    """A cache is told this with its first pieces. `seed` fixes the deals, and `budget` is its room in bytes."""

    place: int
    kind: int
    budget: int
    seed: int
    update: Update


class Versioning(NamedTuple):
    """A round `needs` this version of a cache to be decoded, and may carry an update made from its uncoded pieces."""

    needs: int
    update: Update | None = None
