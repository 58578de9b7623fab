"""A policy's kernel writes its rounds to a buffer, and hands them to Python a stretch at a time."""

from typing import NamedTuple

import numpy as np

from emulator.coding.columns import FIRST_LAYER, PER_LAYER, VERSIONS
from emulator.kernels.arrays import Array
from emulator.kernels.jit import inner
from emulator.scheduling.queue import HITS, RequestQueue, all_of, length, release

# These say how a round is delivered. A BATCH has only its listings, and is left to its scheme to plan.
FROM_CACHE, PLAIN, GREEDY, DENSE, BATCH = range(5)
METHODS = ("plain", "plain", "greedy", "random")
# These say why a kernel has returned: nothing more is due, it must be called again, or `online` must retune.
DONE, PAUSED, RETUNE = range(3)
_MOST_NUMBERS = 1 << 18


class RoundBuffer(NamedTuple):
    times: list[float]
    methods: list[int]
    starts: list[int]  # These mark the columns, as coding/columns.py lays them out.
    values: list[int]


# A kernel returns why it has stopped, and then the buffer's four lists as arrays.
Written = tuple[int, Array, Array, Array, Array]


@inner
def blank_buffer() -> RoundBuffer:
    return RoundBuffer([0.0 for _ in range(0)], [0 for _ in range(0)], [0], [0 for _ in range(0)])


@inner
def is_full(buffer: RoundBuffer) -> bool:
    return len(buffer.values) + len(buffer.starts) > _MOST_NUMBERS


@inner
def written(buffer: RoundBuffer, outcome: int) -> Written:
    return outcome, np.array(buffer.times), np.array(buffer.methods), np.array(buffer.starts), np.array(buffer.values)


@inner
def put(buffer: RoundBuffer, column: Array) -> None:
    values = buffer.values
    for value in column:
        values.append(value)
    buffer.starts.append(len(values))


@inner
def put_empty(buffer: RoundBuffer, columns: int) -> None:
    starts, end = buffer.starts, len(buffer.values)
    for _ in range(columns):
        starts.append(end)


@inner
def open_round(
    buffer: RoundBuffer, waiting: RequestQueue, method: int, serials: Array, complete: Array, versions: Array
) -> None:
    """Write all that comes before a round's orders. The requests that it completes wait no longer."""
    buffer.times.append(waiting.time[0]["now"])
    buffer.methods.append(method)
    put_listings(buffer, waiting, serials, complete, versions)
    for i, serial in enumerate(serials):
        if complete[i]:
            release(waiting, serial)


@inner
def put_listings(buffer: RoundBuffer, waiting: RequestQueue, serials: Array, complete: Array, versions: Array) -> None:
    caches, files = np.empty(len(serials), np.int64), np.empty(len(serials), np.int64)
    for i, serial in enumerate(serials):
        caches[i], files[i] = waiting.rows[serial]["cache"], waiting.rows[serial]["file"]
    for column in (serials, caches, files, complete, versions):
        put(buffer, column)


@inner
def put_no_orders(buffer: RoundBuffer) -> None:
    put_empty(buffer, FIRST_LAYER - VERSIONS - 1)


@inner
def put_xors(buffer: RoundBuffer, counts: Array, terms: Array) -> None:
    put(buffer, counts)
    put(buffer, terms)
    put_empty(buffer, PER_LAYER - 2)


@inner
def put_bare_round(
    buffer: RoundBuffer, waiting: RequestQueue, method: int, serials: Array, versions: Array, layers: int
) -> None:
    """Write a round that has no packets."""
    open_round(buffer, waiting, method, serials, ones(len(serials)), versions)
    put_no_orders(buffer)
    put_empty(buffer, PER_LAYER * layers)


@inner
def answer_hits(buffer: RoundBuffer, waiting: RequestQueue, layers: int) -> None:
    if length(waiting, HITS):
        hits = all_of(waiting, HITS)
        put_bare_round(buffer, waiting, FROM_CACHE, hits, no_versions(), layers)


@inner
def no_versions() -> Array:
    return np.zeros(0, np.int64)


@inner
def ones(count: int) -> Array:
    return np.ones(count, np.int64)


@inner
def all_terms(files: Array, filled: Array, pieces: int) -> Array:
    """This is `Grid.terms_of`, in a form that kernels can call."""
    total = 0
    for file in files:
        total += filled[file]
    terms, count = np.empty(total, np.int64), 0
    for file in files:
        for piece in range(filled[file]):
            terms[count], count = file * pieces + piece, count + 1
    return terms
