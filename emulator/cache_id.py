"""A cache's identity. It says nothing of what the cache holds, which only its scheme knows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

NONE = -1
# A seed has the number of its user, or of its place, above this many random bits.
RANDOM_BITS = 32


def owner_of_seed(seed: Any) -> Any:
    """Return the user or the place that a seed was made for. It takes an array too."""
    return seed >> RANDOM_BITS


def is_seed(wire_id: int) -> bool:
    """Guess from its size whether a stored cache's wire id is a seed. Otherwise it is a place."""
    return wire_id >= 1 << 20


class CacheId(NamedTuple):
    """A cache's `place` is its position among those that the server lays out, or NONE if each user draws its own.

    `seed` is where its random choices come from, and NONE in a centralized scheme, which makes none.
    """

    place: int
    seed: int

    @property
    def wire_id(self) -> int:
        """Frames name a cache by this one number. No two caches of a run have the same.

        >>> CacheId(place=3, seed=NONE).wire_id, CacheId(place=NONE, seed=77).wire_id
        (3, 77)
        """
        return self.place if self.seed == NONE else self.seed


@dataclass(slots=True)
class CacheIds:
    places: NDArray[np.int64]
    seeds: NDArray[np.int64]

    @classmethod
    def at_places(cls, places: NDArray[np.int64]) -> Self:
        """Make the identities of a centralized scheme's caches, which have no seeds."""
        return cls(places, np.full(len(places), NONE))

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, position: int) -> CacheId:
        return CacheId(self.places.item(position), self.seeds.item(position))

    def __iter__(self) -> Iterator[CacheId]:
        return map(CacheId, self.places.tolist(), self.seeds.tolist())

    def take(self, positions: NDArray[np.int64]) -> "CacheIds":
        return CacheIds(self.places[positions], self.seeds[positions])

    @property
    def wire_ids(self) -> NDArray[np.int64]:
        return np.where(self.seeds == NONE, self.places, self.seeds)
