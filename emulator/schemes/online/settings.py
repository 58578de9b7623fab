"""The ways to divide a cache that `online` chooses among."""

from typing import NamedTuple

from emulator.coding.slices import WHOLE


class Life(NamedTuple):
    """A request's weight halves every `half_life` later ones, whoever makes them.

    A count `of_sendings` leaves out the requests that would share an earlier one's sending, as those of a burst do.
    """

    half_life: int
    of_sendings: bool = False


LIVES = (*(Life(2**power) for power in range(5, 21)), *(Life(4**power, True) for power in range(3, 10)))
# Each of these takes memory for every pair of a cache and a file, so only one counts sendings.
OWN_LIVES = (*(Life(4**power) for power in range(2, 11)), Life(4**6, True))
# This is used until there is something to go by.
_USUAL_LIFE = Life(4**7)


class Setting(NamedTuple):
    """`own` is the part of each cache that its own users' files may take. The rest goes by everyone's requests.

    There, a file first gets `share` slices, and is held whole once it is `whole_from` times as popular as the least
    popular file that is held at all. `life` and `own_life` say how the two parts count requests.
    """

    own: float = 0.0
    share: int = WHOLE
    whole_from: float = 1.0
    life: Life = _USUAL_LIFE
    own_life: Life = _USUAL_LIFE


# For each half-life, one shadow gives all of the cache to everyone's favourites, and one to its own users'.
COMMON = [Setting(life=life) for life in LIVES]
OWN = [Setting(own=1.0, own_life=life) for life in OWN_LIVES]
# These take their half-lives from the best of those above. There may be 63 shadows in all, a bit each in a word.
COMBINED = [
    *(Setting(own) for own in (0.125, 0.25, 0.5, 0.75)),
    *(Setting(own, share, 16) for own in (0.25, 0.5) for share in (4, 2)),
    *(Setting(0.0, 8, whole_from) for whole_from in (4, 32)),
    *(Setting(0.0, 4, whole_from) for whole_from in (2, 4, 8, 16, 64)),
    *(Setting(0.0, 2, whole_from) for whole_from in (2, 4, 8, 16, 64)),
    *(Setting(0.0, 1, whole_from) for whole_from in (4, 16)),
]
