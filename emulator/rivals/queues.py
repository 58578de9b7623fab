"""Queues of items for the kernels, as rings of links. An item is in at most one queue, and can leave from anywhere.

A queue is known by its own link in the ring, which lies between its newest item and its oldest.
"""

from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper


class Links(NamedTuple):
    newer: Array
    older: Array


def links_for(items: int, queues: int) -> Links:
    """The queues are numbered on from the items."""
    return Links(np.empty(items + queues, np.int64), np.empty(items + queues, np.int64))


@helper
def clear(links: Links, queue: int) -> None:
    links.newer[queue] = links.older[queue] = queue


@helper
def push(links: Links, queue: int, item: int) -> None:
    newest = links.older[queue]
    links.older[item], links.newer[item] = newest, queue
    links.newer[newest] = links.older[queue] = item


@helper
def remove(links: Links, item: int) -> None:
    links.newer[links.older[item]], links.older[links.newer[item]] = links.newer[item], links.older[item]


@helper
def pop_oldest(links: Links, queue: int) -> int:
    oldest: int = links.newer[queue]
    remove(links, oldest)
    return oldest
