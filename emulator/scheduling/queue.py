"""The requests that a policy holds, the events that reach it, and its time.

A request is known by its serial. It lies in chains, which are doubly linked lists, the oldest first. A held request is
in HELD and in its file's chain, and in CODABLE unless it must go plain.
"""

import numpy as np

from emulator.instants import end_of_instant
from emulator.kernels.arrays import Array
from emulator.kernels.borrowed import Borrowed
from emulator.kernels.jit import helper, inner, int64

NO_ONE = -1
HITS, AGAIN, HELD, CODABLE, _FIRST_FILE = range(5)
_OLDEST, _NEWEST, _LENGTH = range(3)
_OLDER, _NEWER = range(2)
# A request comes or is withdrawn; the cache at a place is lost; a request is to be served again without its cache.
ASK, WITHDRAW, LOSE, REDO = range(4)

# `at` is when the request was received, `cache` is a wire id, and `chain` is HITS, AGAIN, HELD or NO_ONE.
ROW = np.dtype(
    [
        ("at", np.float64),
        ("cache", np.int64),
        ("file", np.int64),
        ("place", np.int32),
        ("slot", np.int16),
        ("chain", np.int8),
        ("may_code", np.bool_),
    ]
)
# `of` is a serial, or the place that is lost.
EVENT = np.dtype([("at", np.float64), ("of", np.int32), ("what", np.int32)])
# The events before `taken` are dealt with, those before `arrived` have come, and those before `known` are in the list.
# A policy goes on by itself to any instant that ends before `until`. With `everyone`, no request waits any longer.
TIME = np.dtype(
    [
        *((name, np.float64) for name in ("now", "until", "max_wait", "deadline", "opened_at")),
        *((name, np.int64) for name in ("taken", "arrived", "known")),
        ("everyone", np.bool_),
    ]
)


class RequestQueue(Borrowed):
    rows: Array  # [serial]
    links: Array  # [serial, which of its three chains, older or newer]
    chains: Array  # [chain, its oldest, its newest or its length]
    events: Array
    time: Array  # It has one row.
    kinds: Array  # [place], or empty if all caches are of one kind
    covered: Array  # [kind, file] says whether a cache holds the whole file. It may have no rows.


def no_chains(files: int) -> Array:
    return np.tile(np.array([NO_ONE, NO_ONE, 0], np.int32), (_FIRST_FILE + files, 1))


@helper
def chain_of(file: int) -> int:
    return int(_FIRST_FILE + file)


@helper
def length(waiting: RequestQueue, chain: int) -> int:
    return int64(waiting.chains[chain, _LENGTH])


@helper
def oldest(waiting: RequestQueue, chain: int) -> int:
    return int64(waiting.chains[chain, _OLDEST])


@helper
def newest(waiting: RequestQueue, chain: int) -> int:
    return int64(waiting.chains[chain, _NEWEST])


@helper
def after(waiting: RequestQueue, chain: int, serial: int) -> int:
    return int64(waiting.links[serial, _which_link(chain), _NEWER])


@helper
def _which_link(chain: int) -> int:
    return int(min(max(chain, HELD), _FIRST_FILE) - HELD)


@helper
def append(waiting: RequestQueue, chain: int, serial: int) -> None:
    link, last = _which_link(chain), newest(waiting, chain)
    waiting.links[serial, link, _OLDER], waiting.links[serial, link, _NEWER] = last, NO_ONE
    if last == NO_ONE:
        waiting.chains[chain, _OLDEST] = serial
    else:
        waiting.links[last, link, _NEWER] = serial
    waiting.chains[chain, _NEWEST] = serial
    waiting.chains[chain, _LENGTH] += 1
    if chain <= HELD:
        waiting.rows[serial]["chain"] = chain


@helper
def _unlink(waiting: RequestQueue, chain: int, serial: int) -> None:
    link = _which_link(chain)
    older, newer = waiting.links[serial, link, _OLDER], waiting.links[serial, link, _NEWER]
    if older == NO_ONE:
        waiting.chains[chain, _OLDEST] = newer
    else:
        waiting.links[older, link, _NEWER] = newer
    if newer == NO_ONE:
        waiting.chains[chain, _NEWEST] = older
    else:
        waiting.links[newer, link, _OLDER] = older
    waiting.chains[chain, _LENGTH] -= 1


@helper
def hold(waiting: RequestQueue, serial: int) -> None:
    """Put a request among those that wait. The first that may be coded opens a batch."""
    if not length(waiting, CODABLE):
        waiting.time[0]["opened_at"] = waiting.rows[serial]["at"]
    waiting.rows[serial]["may_code"] = True
    append(waiting, HELD, serial)
    append(waiting, CODABLE, serial)
    append(waiting, chain_of(waiting.rows[serial]["file"]), serial)


@helper
def keep_plain(waiting: RequestQueue, serial: int) -> None:
    if waiting.rows[serial]["may_code"]:
        waiting.rows[serial]["may_code"] = False
        _unlink(waiting, CODABLE, serial)


@helper
def release(waiting: RequestQueue, serial: int) -> None:
    """Take a request out of whichever chains it is in."""
    row = waiting.rows[serial]
    if row["chain"] == HELD:
        keep_plain(waiting, serial)
        _unlink(waiting, chain_of(row["file"]), serial)
    if row["chain"] != NO_ONE:
        _unlink(waiting, row["chain"], serial)
        row["chain"] = NO_ONE


@inner
def first_of(waiting: RequestQueue, chain: int, most: int) -> Array:
    serials, serial = np.empty(min(most, length(waiting, chain)), np.int64), oldest(waiting, chain)
    for i in range(len(serials)):
        serials[i], serial = serial, after(waiting, chain, serial)
    return serials


@inner
def all_of(waiting: RequestQueue, chain: int) -> Array:
    return first_of(waiting, chain, length(waiting, chain))


@inner
def files_of(waiting: RequestQueue, serials: Array) -> Array:
    files = np.empty(len(serials), np.int64)
    for i, serial in enumerate(serials):
        files[i] = waiting.rows[serial]["file"]
    return files


@inner
def wanting(waiting: RequestQueue, files: Array) -> Array:
    total = 0
    for file in files:
        total += length(waiting, chain_of(file))
    serials, count = np.empty(total, np.int64), 0
    for file in files:
        serial = oldest(waiting, chain_of(file))
        while serial != NO_ONE:
            serials[count], count, serial = serial, count + 1, after(waiting, chain_of(file), serial)
    return serials


@helper
def kind_of(waiting: RequestQueue, serial: int) -> int:
    return int(waiting.kinds[waiting.rows[serial]["place"]]) if len(waiting.kinds) else 0


@helper
def overdue(waiting: RequestQueue) -> int:
    """Count the held requests whose own wait has ended."""
    count, serial = 0, oldest(waiting, HELD)
    while serial != NO_ONE and wait_has_ended(waiting, waiting.rows[serial]["at"]):
        count, serial = count + 1, after(waiting, HELD, serial)
    return count


@helper
def wait_has_ended(waiting: RequestQueue, began_at: float) -> bool:
    time = waiting.time[0]
    return bool(time["everyone"] or time["now"] >= began_at + time["max_wait"])


@helper
def oldest_at(waiting: RequestQueue) -> float:
    return float(waiting.rows[oldest(waiting, HELD)]["at"]) if length(waiting, HELD) else np.inf


@helper
def received_at(waiting: RequestQueue, event_at: float) -> float:
    """A server gives each event's time. A foreseen event takes the time of its instant."""
    return float(waiting.time[0]["now"] if waiting.time[0]["known"] else event_at)


@helper
def take_events(waiting: RequestQueue) -> None:
    """Take in the events that have come, for caches that never change."""
    time = waiting.time[0]
    for event in waiting.events[time["taken"] : time["arrived"]]:
        serial = int64(event["of"])
        if event["what"] == WITHDRAW:
            release(waiting, serial)
            continue
        waiting.rows[serial]["at"] = received_at(waiting, event["at"])
        if len(waiting.covered) and waiting.covered[kind_of(waiting, serial), waiting.rows[serial]["file"]]:
            append(waiting, HITS, serial)
        else:
            hold(waiting, serial)
    time["taken"] = time["arrived"]


@helper
def next_instant(waiting: RequestQueue, began_at: float) -> bool:
    """Go on to the next event, or to the end of the wait that `began_at`, if that is before the time `until`.

    As on the simulation's clock, an instant takes the latest time of all that is in it.
    """
    time, events = waiting.time[0], waiting.events
    deadline = time["deadline"] = began_at + time["max_wait"]
    end = end_of_instant(min(deadline, events[time["arrived"]]["at"] if time["arrived"] < time["known"] else np.inf))
    if end >= time["until"]:
        return False
    if deadline <= end:
        time["now"] = max(time["now"], deadline)
    while time["arrived"] < time["known"] and events[time["arrived"]]["at"] <= end:
        time["now"] = max(time["now"], events[time["arrived"]]["at"])
        time["arrived"] += 1
    return True
