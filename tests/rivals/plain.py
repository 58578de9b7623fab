"""The rivals, counted slowly and from their definitions alone.

Each function gives the bytes that each request lacks. `rooms` has each cache's bytes.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

from cachetools import LRUCache


class Request(NamedTuple):
    at: float
    cache: int
    file: int
    size: int
    leaves_at: float
    is_warmup: bool


def bytes_sent(requests, lacking, wait):
    windows = {}
    for request, lacks in zip(requests, lacking, strict=True):
        if lacks and not request.is_warmup:
            still_open = [end for file, end in windows if file == request.file and request.at <= end]
            end = still_open[0] if still_open else request.at + wait
            if request.leaves_at > end:
                windows[request.file, end] = max(lacks, windows.get((request.file, end), 0))
    return sum(windows.values())


def lacks_of_favourites(request, known, room):
    sizes = {each.file: each.size for each in known}
    for file, _ in Counter(each.file for each in known).most_common():
        if file == request.file:
            return request.size - min(request.size, max(0, room))
        room -= sizes[file]
    return request.size


def popular(requests, rooms):
    known = [each for each in requests if each.is_warmup] or requests
    return [lacks_of_favourites(request, known, rooms[request.cache]) for request in requests]


def local(requests, rooms):
    known = [[each for each in requests if each.is_warmup and each.cache == cache] for cache in range(len(rooms))]
    return [lacks_of_favourites(request, known[request.cache], rooms[request.cache]) for request in requests]


def lru(requests, rooms):
    caches, lacking = [LRUCache(room, getsizeof=lambda size: size) for room in rooms], []
    for _, cache, file, size, *_ in requests:
        lacking.append(size * (caches[cache].get(file) is None))
        if lacking[-1] and size <= rooms[cache]:
            caches[cache][file] = size
    return lacking


def keep_if_it_counts_more(held, room, request, asked_at, half_life):
    """`held` maps a cache's files to their sizes. Of files with equal counts, the higher number leaves."""

    def worth(file):
        return sum(2 ** ((at - request.at) / half_life) for at in asked_at[file]), -file

    staying = dict(held)
    for file in sorted(held, key=worth):
        if sum(staying.values()) + request.size > room and worth(file) < worth(request.file):
            del staying[file]
    fits = sum(staying.values()) + request.size <= room
    return staying | {request.file: request.size} if fits else held


def count_it(asked_at, at, gap):
    """With a `gap`, only a request that would open a sending counts."""
    if gap is None or not asked_at or at > asked_at[-1] + gap:
        asked_at.append(at)


def lfu(requests, rooms, half_life, gap):
    held, asked_at, lacking = [{} for _ in rooms], [defaultdict(list) for _ in rooms], []
    for request in requests:
        cache = request.cache
        count_it(asked_at[cache][request.file], request.at, gap)
        lacking.append(request.size * (request.file not in held[cache]))
        if lacking[-1]:
            held[cache] = keep_if_it_counts_more(held[cache], rooms[cache], request, asked_at[cache], half_life)
    return lacking


def heard(requests, rooms, half_life, gap, wait):
    held, asked_at, windows, lacking = [{} for _ in rooms], defaultdict(list), [], []
    for request in requests:
        while windows and (request.at > windows[0].at + wait or windows[0].is_warmup > request.is_warmup):
            sent = windows.pop(0)
            for cache, room in enumerate(rooms):
                if sent.file not in held[cache]:
                    held[cache] = keep_if_it_counts_more(held[cache], room, sent, asked_at, half_life)
        count_it(asked_at[request.file], request.at, gap)
        lacking.append(request.size * (request.file not in held[request.cache]))
        if lacking[-1] and request.leaves_at > request.at + wait and all(w.file != request.file for w in windows):
            windows.append(request)
    return lacking


def all_rivals(requests, rooms, wait):
    def sent(lacking):
        return bytes_sent(requests, lacking, wait)

    settings = [((requests[-1].at - requests[0].at) / 4**step, gap) for step in range(7) for gap in (None, wait)]
    return {
        "popular": sent(popular(requests, rooms)),
        "lru": sent(lru(requests, rooms)),
        "local": sent(local(requests, rooms)) if requests[0].is_warmup else None,
        "lfu": min(sent(lfu(requests, rooms, *each)) for each in settings),
        "heard": min(sent(heard(requests, rooms, *each, wait)) for each in settings),
    }
