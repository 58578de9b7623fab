"""Measuring rounds without making their frames. Their heads go through the code that packs a real run's."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from emulator.coding import columns
from emulator.coding.grid import Cut, mix_lengths, row_lengths
from emulator.coding.rows import Rows
from emulator.kernels.arrays import Array, offsets
from emulator.kernels.borrowed import Borrowed
from emulator.kernels.jit import helper, inner, kernel
from emulator.kernels.ordered import sorted_unique, starts_of
from emulator.kernels.threads import parallel_map
from emulator.scheduling.output import BATCH, FROM_CACHE, METHODS
from emulator.scheduling.policy import Stretch
from emulator.scheduling.rounds import Round
from emulator.server.dispatch import Dispatcher
from emulator.wire import framing
from emulator.wire.bulk import COMPACT_DELIVERY
from emulator.wire.compact import put_round

# A round's `header` is measured as if its number were 0. The round `needs` a version of the caches, may bring an
# update, and `completes` so many requests.
ROUND = np.dtype(
    [
        ("at", np.float64),
        ("payload", np.int64),
        *((name, np.int32) for name in ("header", "needs", "completes")),
        *((name, np.bool_) for name in ("has_update", "from_cache")),
    ]
)
# From each threshold on, msgpack takes so many more bytes: for a number, a length of bytes, and an array's length.
_LONGER_NUMBER = ((1 << 7, 1), (1 << 8, 1), (1 << 16, 2))
_LONGER_BYTES = ((1 << 8, 1), (1 << 16, 2))
_LONGER_ARRAY = ((1 << 4, 2), (1 << 16, 2))


class Measured(NamedTuple):
    """`completed` has the serials that each of the rounds completes, in turn."""

    rounds: Array
    completed: Array


class Hop(NamedTuple):
    mirror: int
    payload: int
    header: int
    completed: Array


class Routed(NamedTuple):
    sender: int
    speed: float | None
    hops: list[Hop]


class _LibrarySizes(Borrowed):
    pieces: Array  # [layer]
    sizes: Array  # [layer, file]
    widths: Array  # [layer, file]
    label_bytes: Array  # [file]
    bare_header: int  # This is the header of a round with neither columns nor labels.


def add_numbers(rounds: Array) -> None:
    """Add to the headers of a whole run's rounds the bytes that their numbers take."""
    for start, more in _LONGER_NUMBER:
        rounds["header"][start:] += more


class Measurer:
    """A `Measurer` sizes rounds, and notes their packets and deliveries in the dispatcher's ledger."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher, grids, drafter = dispatcher, dispatcher.scheme.grids, dispatcher.drafter
        self.routes: list[Routed] = []
        labels = enumerate(dispatcher.labels if drafter.compact else ())
        self._library = _LibrarySizes(
            np.array([grid.pieces for grid in grids]),
            np.stack([grid.sizes for grid in grids]),
            np.stack([grid.widths for grid in grids]),
            np.array([len(framing.pack([file, *label])) for file, label in labels], np.int64),
            framing.OVERHEAD + len(framing.pack([COMPACT_DELIVERY, drafter.fingerprint, 0, b"", []])),
        )

    def measure(self, stretch: Stretch) -> Measured:
        if self._dispatcher.router or not self._dispatcher.drafter.compact:
            return _joined(self._one_by_one(stretch, range(len(stretch.times)), parallel=False))
        whole, batches = self._in_bulk(stretch), np.flatnonzero(stretch.methods == BATCH).tolist()
        if not batches:
            return whole
        parts, first, starts = list[Measured](), 0, offsets(whole.rounds["completes"])
        for position, planned in zip(batches, self._one_by_one(stretch, batches, parallel=True), strict=True):
            parts += Measured(whole.rounds[first:position], whole.completed[starts[first] : starts[position]]), planned
            first = position + 1
        return _joined([*parts, Measured(whole.rounds[first:], whole.completed[starts[first] :])])

    def _in_bulk(self, stretch: Stretch) -> Measured:
        measured, packets = self._of_columns(stretch.columns)
        measured.rounds["at"], measured.rounds["from_cache"] = stretch.times, stretch.methods == FROM_CACHE
        for method in np.flatnonzero(np.bincount(stretch.methods)[:BATCH]).tolist():
            self._dispatcher.ledger.note_plans(packets.tolist(), [METHODS[method]] * len(packets), method == FROM_CACHE)
            packets[:] = 0
        return measured

    def _one_by_one(self, stretch: Stretch, positions: Sequence[int], parallel: bool) -> list[Measured]:
        """Measure the rounds that Python has to plan or pack."""
        dispatcher = self._dispatcher

        def plan(position: int) -> tuple[Measured, list[tuple[list[int], list[str], bool]]]:
            rounds = list(chain.from_iterable(map(dispatcher.routed, dispatcher.policy.rounds_at(stretch, position))))
            measured = _joined(list(map(self._of_round, rounds)))
            measured.rounds["at"] = stretch.times[position]
            return measured, [([p.packets for p in r.plans], [p.method for p in r.plans], r.from_cache) for r in rounds]

        found = parallel_map(plan, positions, parallel)
        for _, plans in found:
            for facts in plans:
                dispatcher.ledger.note_plans(*facts)
        return [measured for measured, _ in found]

    def _of_round(self, served: Round) -> Measured:
        dispatcher, (needs, update) = self._dispatcher, served.versioning or (0, None)
        if dispatcher.router:
            drafts = ((each, dispatcher.onward_draft(each)) for each in served.route.onward)
            hops = [Hop(each.mirror, draft.payload, draft.header, each.helped) for each, draft in drafts]
            self.routes.append(Routed(served.route.sender, served.route.speed, hops))
        elif dispatcher.drafter.compact:
            plans = dispatcher.drafter.trimmed(served.plans)
            return self._of_columns(columns.to_columns(dispatcher.listings(served), plans, served.versioning))[0]
        draft, completed = dispatcher.draft(0, served), served.helped[served.complete]
        facts = 0.0, draft.payload, draft.header, needs, len(completed), update is not None, served.from_cache
        return Measured(np.array([facts], ROUND), completed)

    def _of_columns(self, rows: Rows) -> tuple[Measured, Array]:
        """Measure rounds from their columns, and count the packets in each layer."""
        layers = len(self._library.pieces)
        rounds, packets = np.zeros(len(rows) // columns.width_for(layers), ROUND), np.zeros(layers, np.int64)
        return Measured(rounds, _measure(rows.starts, rows.terms, self._library, rounds, packets)), packets


def _joined(parts: Sequence[Measured]) -> Measured:
    if len(parts) == 1:
        return parts[0]
    # They are joined as bytes, since numpy compares the fields of every array of records that it joins.
    rounds = np.frombuffer(bytearray().join(part.rounds.tobytes() for part in parts), ROUND)
    return Measured(rounds, np.concatenate([part.completed for part in parts]))


@kernel
def _measure(starts: Array, values: Array, library: _LibrarySizes, rounds: Array, packets: Array) -> Array:
    """Fill in `rounds` and `packets`, and return the serials that are completed."""
    width, nowhere = columns.FIRST_LAYER + columns.PER_LAYER * len(packets), np.zeros(0, np.uint64)
    completed, files, count = np.empty(len(values), np.int64), np.empty(len(values), np.int64), 0
    for number in range(len(rounds)):
        own, facts, first = starts[number * width : (number + 1) * width + 1], rounds[number], count
        for i, is_complete in enumerate(columns.column(own, values, columns.COMPLETE)):
            completed[count], files[count] = values[own[columns.SERIALS] + i], values[own[columns.FILES] + i]
            count += is_complete
        labelled, packed = sorted_unique(files[first:count]), put_round(nowhere, own, values, library.pieces)
        header = library.bare_header + packed + _more(packed, _LONGER_BYTES) + _more(len(labelled), _LONGER_ARRAY)
        for file in labelled:
            header += library.label_bytes[file]
        versions = columns.column(own, values, columns.VERSIONS)
        facts["header"], facts["completes"], facts["has_update"] = header, count - first, len(versions) == 2
        facts["needs"] = versions[0] if len(versions) else 0
        for layer in range(len(packets)):
            facts["payload"] += _payload(
                own[columns.FIRST_LAYER + columns.PER_LAYER * layer :], values, library, layer, packets
            )
    return completed[:count].copy()


@helper
def _more(length: int, steps: tuple[tuple[int, int], ...]) -> int:
    total = 0
    for start, more in steps:
        total += more * (length >= start)
    return total


@inner
def _payload(starts: Array, values: Array, library: _LibrarySizes, layer: int, packets: Array) -> int:
    """Return one layer's payload. `starts` must begin at that layer's columns."""
    sizes = library.sizes[layer]
    cut, total = Cut(library.pieces[layer], sizes, library.widths[layer], sizes[:0]), 0
    counts, input_counts = (
        columns.column(starts, values, columns.COUNTS),
        columns.column(starts, values, columns.INPUT_COUNTS),
    )
    if len(counts):
        total += row_lengths(starts_of(counts), columns.column(starts, values, columns.TERMS), cut).sum()
        packets[layer] += len(counts)
    if len(input_counts):
        inputs = row_lengths(starts_of(input_counts), columns.column(starts, values, columns.INPUTS), cut)
        lengths = mix_lengths(
            inputs, columns.column(starts, values, columns.SIZES), columns.column(starts, values, columns.KNOWN)
        )
        total, packets[layer] = total + lengths.sum(), packets[layer] + len(lengths)
    return total
