"""The rivals of a run with viewers. Each only says which segments a viewing finds in its cache.

The scheme's own policy then sends the rest on the same link, with stream merging, and with no headers.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array
from emulator.plan.designs.titles import ForViewers
from emulator.rivals.demand import Demand
from emulator.rivals.registry import counter_of
from emulator.schemes.titles.allocation import Allocation
from emulator.schemes.titles.caches import TitleCaches
from emulator.schemes.titles.learner import Learner


class Viewed(NamedTuple):
    """`demand` has the viewings as requests for whole titles. A counted one plays from `firsts` up to `ends`."""

    design: ForViewers
    demand: Demand
    firsts: Array
    ends: Array


class RivalCaches(NamedTuple):
    """`hits_of` marks a viewing's cached segments, where that is not simply what `caches` hold."""

    caches: TitleCaches
    hits_of: Callable[[int], Array] | None = None
    placement: int = 0
    merges: bool = True


def ways_of(rival: str, viewed: Viewed) -> Iterator[RivalCaches]:
    """Yield the ways in which this rival can run. It gets the best of them, which is hindsight in its favour."""
    design, popularity = viewed.design, viewed.demand.popularity
    match rival:
        case "popular":
            yield from [_fixed(design, design.most_popular(popularity))] if popularity else []
        case "uncoded":
            yield _fixed(design, design.same_start())
        case "knapsack":
            yield _fixed(design, Learner(design.room, design.video, design.knowledge, False, False).allocation)
        case "segments":
            yield from _most_sent(viewed)
        case "unicast":
            yield RivalCaches(_empty(design), merges=False)
        case "heard":
            yield from _by_title(rival, viewed, viewed.demand.kinds)
            yield RivalCaches(design.following(codes=False))
        case _:
            yield from _by_title(rival, viewed, viewed.demand.caches)


def _fixed(design: ForViewers, allocation: Allocation) -> RivalCaches:
    caches = design.holding(allocation)
    return RivalCaches(caches, placement=caches.held_bytes(int(design.places_kinds.argmax())))


def _empty(design: ForViewers) -> TitleCaches:
    return design.holding(design.room.empty(np.zeros(0, np.int64)))


def _by_title(rival: str, viewed: Viewed, holders: Array) -> Iterator[RivalCaches]:
    """The rival chooses titles as it would files. But of a title that it takes in, it has only what was watched since.

    `holders` has a number for each request, which is equal where the caches hold the same.
    """
    design, demand, firsts, ends = viewed
    if (traffic := counter_of(rival, on_network=False)(demand)) is None:
        return
    titles, segments = demand.files[demand.counted], design.segments
    counts, lacking = segments.counts[titles], traffic.lacking
    prefixes = np.where(lacking == 0, counts, (demand.sizes[titles] - lacking) // segments.size)
    # Bit i stands for a title's segment i.
    held, heard = [(1 << int(count)) - 1 for count in prefixes.tolist()], dict[tuple[int, int], int]()
    for row, key in enumerate(zip(holders[demand.counted].tolist(), titles.tolist(), strict=True)):
        if not lacking[row]:
            held[row] = heard.get(key, held[row])
        heard[key] = held[row] | (1 << ends.item(row)) - (1 << firsts.item(row))

    def hits_of(row: int) -> Array:
        marks = np.frombuffer(held[row].to_bytes(counts.item(row) // 8 + 1, "little"), np.uint8)
        return np.unpackbits(marks, count=counts.item(row), bitorder="little").view(np.bool_)

    yield RivalCaches(_empty(design), hits_of, traffic.placement)


def _most_sent(viewed: Viewed) -> Iterator[RivalCaches]:
    """Hold the segments that merging would have sent most often. Ties go by the first viewing, or by the most."""
    design, past = viewed.design, viewed.design.knowledge.past
    video, segments, sendings, last_due = design.video, design.segments, dict[int, Array](), dict[int, Array]()
    columns = past.times, past.titles, past.watched, past.skipped
    for at, title, watched, skipped in zip(*(column.tolist() for column in columns), strict=True):
        if title not in sendings:
            sendings[title], last_due[title] = (
                np.zeros(segments.counts[title]),
                np.full(segments.counts[title], -np.inf),
            )
        first = video.segments_in(skipped)
        sent = np.flatnonzero(last_due[title][first : first + video.segments_in(watched)] < at)
        sendings[title][first + sent] += 1
        last_due[title][first + sent] = at + video.startup + sent * video.segment
    viewings = np.bincount(past.titles)
    for titles in list(sendings), sorted(sendings, key=lambda title: -viewings[title]):
        yield _holding_the_top(viewed, titles, np.concatenate([sendings[title] for title in titles]))


def _holding_the_top(viewed: Viewed, titles: list[int], sendings: Array) -> RivalCaches:
    design, demand, *_ = viewed
    counts, size = design.segments.counts, design.segments.size
    ends, sizes = np.cumsum(counts[titles]), np.full(len(sendings), size)
    is_filled = counts[titles] > 0
    sizes[ends[is_filled] - 1] = (demand.sizes[titles][is_filled] - 1) % size + 1
    # A segment is held by the caches whose budgets are at least so large.
    order, needs_room = np.argsort(-sendings, kind="stable"), np.empty(len(sendings), np.int64)
    needs_room[order] = np.cumsum(sizes[order])
    by_title = dict(zip(titles, np.split(needs_room, ends[:-1]), strict=True))
    files, budgets = demand.files[demand.counted], design.budgets[demand.kinds[demand.counted]]

    def hits_of(row: int) -> Array:
        title = files.item(row)
        return by_title[title] <= budgets[row] if title in by_title else np.zeros(counts[title], np.bool_)

    return RivalCaches(_empty(design), hits_of, min(int(design.budgets[-1]), int(sizes.sum())))
