"""The ways to divide a cache that `online` chooses among."""

from typing import NamedTuple

from emulator.coding.slices import WHOLE

# Half-lives count requests. A request's weight halves every so many later ones, whoever makes them.
HALF_LIVES = tuple(2**power for power in range(5, 21))
OWN_HALF_LIVES = tuple(4**power for power in range(2, 11))
# This half-life is used until there is something to go by.
_USUAL_HALF_LIFE = 4**7


class Setting(NamedTuple):
    """`own` is the part of each cache that its own users' files may take. The rest goes by everyone's requests.

    There, a file first gets `share` slices, and is held whole once it is `whole_from` times as popular as the least
    popular file that is held at all. `life` and `own_life` are the half-lives of the two parts.
    """

    own: float = 0.0
    share: int = WHOLE
    whole_from: float = 1.0
    life: int = _USUAL_HALF_LIFE
    own_life: int = _USUAL_HALF_LIFE


# For each half-life, one shadow gives all of the cache to everyone's favourites, and one to its own users'.
COMMON = [Setting(life=life) for life in HALF_LIVES]
OWN = [Setting(own=1.0, own_life=life) for life in OWN_HALF_LIVES]
# These take their half-lives from the best of those above. There may be 63 shadows in all, a bit each in a word.
COMBINED = [
    *(Setting(own) for own in (0.125, 0.25, 0.5, 0.75)),
    *(Setting(own, share, 16) for own in (0.25, 0.5) for share in (4, 2)),
    *(Setting(0.0, 8, whole_from) for whole_from in (4, 32)),
    *(Setting(0.0, 4, whole_from) for whole_from in (2, 4, 8, 16, 64)),
    *(Setting(0.0, 2, whole_from) for whole_from in (2, 4, 8, 16, 64)),
    *(Setting(0.0, 1, whole_from) for whole_from in (4, 16)),
]
