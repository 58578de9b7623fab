"""The one list of rivals."""

from pkgutil import resolve_name
from typing import Any, NamedTuple


class RivalEntry(NamedTuple):
    """`title` is for a sentence, and `label` for a table.

    `counter` names a function in this folder from a `Demand` to its `Traffic`, or to None where it makes no sense.
    It is given by name, so that reading a report loads no compiler.
    """

    title: str
    label: str
    counter: str
    # A rival that learns from the requests as they come has nothing to go by where all ask at once.
    learns: bool = False
    # A rival that is counted with several settings takes longest.
    is_tuned: bool = False
    # A rival that waits as the run's own policy does differs from scheme to scheme.
    follows_the_run: bool = False
    # This names its counter on a network with constructions of its own, if it has one.
    on_network: str = ""


# Of rivals that send the same, the first is named.
RIVALS = {
    "popular": RivalEntry(
        "caches of the most popular files", "Most popular files", "popular:popular", on_network="on_network:popular"
    ),
    "lru": RivalEntry("LRU caches", "LRU caches", "lru:lru", learns=True),
    "uncoded": RivalEntry(
        "uncoded caches of the same share of every file",
        "Uncoded caches",
        "uncoded:uncoded",
        follows_the_run=True,
        on_network="on_network:uncoded",
    ),
    "local": RivalEntry("caches of their own users' favourites", "Local favourites", "popular:local"),
    "lfu": RivalEntry("LFU caches", "LFU caches", "lfu:lfu", learns=True, is_tuned=True),
    "sieve": RivalEntry("SIEVE caches", "SIEVE caches", "sieve:sieve", learns=True),
    "s3fifo": RivalEntry("S3-FIFO caches", "S3-FIFO caches", "s3fifo:s3fifo", learns=True),
    "heard": RivalEntry(
        "caches that keep what they overhear", "Overhearing caches", "heard:heard", learns=True, is_tuned=True
    ),
    "knapsack": RivalEntry(
        "the best fixed caches", "Best fixed caches", "knapsack:knapsack", on_network="on_network:knapsack"
    ),
    # Only viewers have these. `viewers.py` counts them.
    "segments": RivalEntry("caches of the segments that were sent most", "Most sent segments", ""),
    "unicast": RivalEntry("unicast with no cache", "Unicast, no cache", ""),
}
RIVALS_FOR_FILES = [name for name, rival in RIVALS.items() if rival.counter]


def counter_of(rival: str, on_network: bool) -> Any:
    """Import the function that counts this rival, or return None if it has none for such a network."""
    counter = RIVALS[rival].on_network if on_network else RIVALS[rival].counter
    return resolve_name(f"emulator.rivals.{counter}") if counter else None
