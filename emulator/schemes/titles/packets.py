"""The XORs that give each of some viewers one segment. Greedy delivery plans them."""

from typing import NamedTuple

import numpy as np

from emulator.coding.rows import Rows
from emulator.coding.segments import Segments
from emulator.kernels.arrays import Array
from emulator.schemes.decentralized.greedy import greedy
from emulator.schemes.decentralized.holdings import Holdings

# Planning takes the square of the viewers, so more than this are dealt into groups that are coded apart.
MOST_TOGETHER = 160


class Wants(NamedTuple):
    """Viewer v has the cache at `places[v]`, of `kinds[v]`. A kind holds `levels[kind, v]` pieces of v's segment."""

    places: Array
    kinds: Array
    titles: Array
    levels: Array

    def only(self, viewers: Array) -> "Wants":
        return Wants(self.places[viewers], self.kinds[viewers], self.titles[viewers], self.levels[:, viewers])


def groups_of(places: Array) -> list[Array]:
    """Viewers of one cache cannot be coded with each other, so they are dealt apart."""
    count, by_cache = -(-len(places) // MOST_TOGETHER), np.argsort(places, kind="stable")
    return [by_cache[first::count] for first in range(count)]


def packets_for(wants: Wants, segments: Segments) -> Rows:
    """Return packets whose terms are `viewer * pieces + piece`."""
    plans = []
    for group in groups_of(wants.places):
        own, each = wants.only(group), np.arange(len(group))
        held = segments.held_words(own.places, own.titles, own.levels[own.kinds])
        starts, filled = np.arange(len(group) + 1) * held.shape[2], np.full(len(group), segments.pieces)
        plans.append(greedy(Holdings(group, filled, starts, each, held.reshape(len(group), -1)), segments.pieces))
    return Rows.join(plans)


def lone_packets(wants: Wants, viewers: Array, segments: Segments) -> Rows:
    """Return a packet for each piece that one of these viewers lacks."""
    terms = [np.zeros(0, np.int64)]
    for viewer in viewers.tolist():
        own = slice(viewer, viewer + 1)
        held = segments.held_pieces(wants.places[viewer], wants.titles[own], wants.levels[wants.kinds[viewer], own])
        terms.append(viewer * segments.pieces + np.flatnonzero(~held[0]))
    return Rows.plain(np.concatenate(terms))


def precompile_packets() -> None:
    """Load the planner before any viewer waits for it."""
    both = np.arange(2)
    packets_for(Wants(both, 0 * both, both, np.ones((1, 2), np.int16)), Segments(both + 2, 2, 2, both, 0))
