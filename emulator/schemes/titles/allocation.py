"""What each kind of cache should hold: the most valuable blocks whole, and a share of each of the next."""

from typing import NamedTuple

import numpy as np

from emulator.coding.segments import Segments
from emulator.kernels.arrays import Array
from emulator.schemes.titles.blocks import Blocks
from emulator.schemes.titles.forecast import Outlook

# A title's share grows with its popularity to this power. On Zipf workloads that sent up to 9% less than equal shares.
ALPHA = 0.3
# A coded segment takes about this much of the link, for each viewer, where coding pays at all.
_CODED_COST = 1 / 3
# A block that is held whole counts this much more, since one that takes its place must first be sent uncoded.
_INCUMBENCY = 1.25


class Setting(NamedTuple):
    """This part of the room holds blocks `whole`. The rest is `spread` over that many times as many bytes."""

    whole: float
    spread: float


PLAIN = Setting(1.0, 1.0)


class Allocation(NamedTuple):
    """A kind of cache holds `levels[kind, block]` pieces of each of the block's segments before `ends[kind, block]`.

    `order` has the blocks that are worth anything, the most valuable first.
    """

    levels: Array
    ends: Array
    order: Array


class Room(NamedTuple):
    """`budgets` has the bytes of each kind of cache, and `usual` those of the average cache."""

    segments: Segments
    blocks: Blocks
    budgets: Array
    usual: float

    def empty(self, order: Array) -> Allocation:
        kinds = len(self.budgets)
        levels = np.zeros((kinds, len(self.blocks.titles)), np.int16)
        return Allocation(levels, np.tile(self.blocks.starts[1:], (kinds, 1)), order)

    def in_order(self, order: Array) -> Allocation:
        """Fill each cache with whole segments, from these blocks in turn."""
        allocation = self.empty(order)
        for kind, budget in enumerate(self.budgets.tolist()):
            self._hold_whole(allocation, kind, budget, in_part=True)
        return allocation

    def prefixes(self, held: Array) -> Allocation:
        """Hold about `held[kind, title]` bytes from each title's start. What fills no segment goes to the next."""
        segments, blocks, is_whole = self.segments, self.blocks, held >= self.segments.title_sizes
        counts = np.diff(np.cumsum(held * ~is_whole, axis=1) // segments.size, axis=1, prepend=0)
        ends = segments.firsts[:-1] + np.where(is_whole, segments.counts, counts)
        ends = np.clip(ends[:, blocks.titles], blocks.starts[:-1], blocks.starts[1:])
        levels = np.where(ends > blocks.starts[:-1], segments.pieces, 0).astype(np.int16)
        return Allocation(levels, ends, np.arange(len(blocks.titles)))

    def allocate(self, outlook: Outlook, setting: Setting, earlier: Allocation | None = None) -> Allocation:
        if setting == PLAIN or self.segments.pieces == 1:
            return self.in_order(_by_value(outlook.sendings))
        values = np.minimum(outlook.sendings, _CODED_COST * outlook.demand)
        # Where merging is cheaper than coding, a share would go unused.
        is_codable = values < outlook.sendings
        if earlier:
            values = values * np.where(earlier.levels[-1] == self.segments.pieces, _INCUMBENCY, 1)
        allocation, sizes = self.empty(_by_value(values)), self.blocks.sizes
        cut = self.usual * (setting.whole + (1 - setting.whole) * setting.spread)
        within = allocation.order[: np.searchsorted(np.cumsum(sizes[allocation.order]), cut) + 1]
        for kind, budget in enumerate(self.budgets.tolist()):
            whole = self._hold_whole(allocation, kind, setting.whole * budget, in_part=False)
            shared, left = within[whole:][is_codable[within[whole:]]], budget - sizes[allocation.order[:whole]].sum()
            if (sizes[shared] // self.segments.size).sum() * self.segments.size > left:
                self._hold_shares(allocation, kind, shared, outlook.titles[self.blocks.titles[shared]] ** ALPHA, left)
            else:
                self._hold_whole(allocation, kind, budget, in_part=True)
        return allocation

    def left_to_send(self, allocation: Allocation, outlook: Outlook) -> float:
        """Return the segments a second that caches of whole segments are expected to leave, summed over the kinds."""
        held = (allocation.ends - self.blocks.starts[:-1]) * (allocation.levels > 0)
        return float(((self.blocks.counts - held) @ outlook.sendings).sum())

    def same_share(self, known: int) -> Allocation:
        """Hold one share of every segment of the first so many titles."""
        order = np.flatnonzero(self.blocks.titles < known)
        allocation = self.empty(order)
        for kind, budget in enumerate(self.budgets.tolist()):
            if (self.blocks.sizes[order] // self.segments.size).sum() * self.segments.size > budget:
                self._hold_shares(allocation, kind, order, np.ones(len(order)), budget)
            else:
                self._hold_whole(allocation, kind, budget, in_part=True)
        return allocation

    def _hold_whole(self, allocation: Allocation, kind: int, room: float, in_part: bool) -> int:
        """Hold the first blocks that fit, and return how many they are. The next may be held `in_part`."""
        order, filled = allocation.order, np.cumsum(self.blocks.sizes[allocation.order])
        count = int(np.searchsorted(filled, room, "right"))
        allocation.levels[kind, order[: count + in_part]] = self.segments.pieces
        if in_part and count < len(order):
            left = int(room - (filled[count - 1] if count else 0))
            allocation.ends[kind, order[count]] = self.blocks.starts[order[count]] + left // self.segments.size
        return count

    def _hold_shares(self, allocation: Allocation, kind: int, shared: Array, weights: Array, room: int) -> None:
        """A title's short last segment is never coded, so it gets no share."""
        pieces, counts = self.segments.pieces, self.blocks.sizes[shared] // self.segments.size
        in_all, levels, is_capped = room // self.segments.width, np.zeros(len(shared)), np.zeros(len(shared), np.bool_)
        while (weight := (weights * counts)[~is_capped].sum()) > 0:
            levels = np.where(is_capped, pieces, weights * (in_all - pieces * counts[is_capped].sum()) / weight)
            if (levels <= pieces).all():
                break
            is_capped |= levels > pieces
        levels = np.minimum(levels, pieces).astype(np.int64)
        # What rounding has left goes to the most valuable blocks, a piece to each segment.
        levels += (levels < pieces) & (np.cumsum(counts * (levels < pieces)) <= in_all - levels @ counts)
        allocation.levels[kind, shared], allocation.ends[kind, shared] = levels, self.blocks.starts[shared] + counts


def _by_value(values: Array) -> Array:
    return np.argsort(-values, kind="stable")[: np.count_nonzero(values)]
