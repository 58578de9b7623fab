"""Placement goes by blocks of segments, since a library has far too many segments to rank one by one."""

from typing import NamedTuple

import numpy as np

from emulator.coding.segments import Segments
from emulator.kernels.arrays import Array, positions

# Each block is so much longer than the one before. A title's start is cut finest, since most who give up do so there.
_GROWTH = 1.4


class Blocks(NamedTuple):
    """Block b has the segments from `starts[b]` to `starts[b + 1]`. All titles are cut at the same `edges`."""

    edges: Array
    starts: Array
    titles: Array  # [block]
    stretches: Array  # This has each block's position among the edges.
    sizes: Array  # This has each block's bytes.

    @property
    def counts(self) -> Array:
        return np.diff(self.starts)

    def at(self, segments: Array) -> Array:
        return np.asarray(np.searchsorted(self.starts, segments, "right") - 1)


def blocks_of(segments: Segments) -> Blocks:
    edges = [0, 4]
    while edges[-1] < segments.counts.max():
        edges.append(max(edges[-1] + 4, round(edges[-1] * _GROWTH)))
    in_title = np.searchsorted(edges, segments.counts)
    titles, stretches = np.repeat(np.arange(len(in_title)), in_title), positions(in_title)
    begins, ends = np.array(edges)[stretches], np.array(edges)[stretches + 1]
    sizes = np.minimum(ends * segments.size, segments.title_sizes[titles]) - begins * segments.size
    return Blocks(np.array(edges), np.append(segments.firsts[titles] + begins, len(segments)), titles, stretches, sizes)
