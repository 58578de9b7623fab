"""Drafts: a cache's or a round's frame before its pieces' bytes are filled in."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgpack
import numpy as np

from emulator.coding.columns import to_columns
from emulator.coding.grid import Grid
from emulator.coding.rows import Plan, Rows
from emulator.coding.update import CacheStart, Versioning
from emulator.kernels.arrays import Array
from emulator.wire import bulk, framing, packing
from emulator.wire.bulk import Label
from emulator.wire.compact import pack_columns


class Draft(NamedTuple):
    """A `Draft` is a frame without its body: the packed head, and each layer's plan and packet offsets.

    From several `antennas`, the body has a signal as long as the payload for each.
    """

    head: bytes
    plans: list[Plan]
    bounds: list[Array]
    antennas: int = 0

    @property
    def payload(self) -> int:
        return sum([each.item(-1) for each in self.bounds])

    @property
    def header(self) -> int:
        return framing.OVERHEAD + len(self.head)


class Drafter:
    """A `Drafter` turns plans into drafts. It needs no file's bytes, so a count and a real run get the same ones.

    `compact` heads are quick to make and to measure. The others are deflated, which suits large and regular plans.
    """

    def __init__(self, grids: Sequence[Grid], fingerprint: bytes, compact: bool = False) -> None:
        self._grids, self.fingerprint, self.compact = grids, fingerprint, compact
        self._pieces = np.array([grid.pieces for grid in grids])
        self._format = bulk.CACHE_FORMATS[any(grid.width for grid in grids)]
        layout = [
            [grid.pieces, packing.pack_integers(grid.sizes), *([grid.width] if grid.width else [])] for grid in grids
        ]
        self._layout = msgpack.packb(layout)

    def cache(
        self, wire_id: int, plans: Sequence[Plan], start: CacheStart | None = None, reads: Sequence[int] = ()
    ) -> Draft:
        trimmed, version, more = self.trimmed(plans), self._format, list[Any]()
        if start:
            version, more = bulk.LIVE_FORMAT, [packing.pack_start(start)]
        elif reads:
            version, more = bulk.READER_FORMAT, [list(reads)]
        elif _has_weights(trimmed):
            version = bulk.WEIGHTED_FORMAT
        head = [
            bulk.CACHE,
            version,
            self.fingerprint,
            wire_id,
            self._layout,
            list(map(packing.pack_plan, trimmed)),
            *more,
        ]
        return self._draft(head, trimmed)

    def delivery(
        self,
        number: int,
        listings: Sequence[Array],
        labels: dict[int, Label],
        plans: Sequence[Plan],
        versioning: Versioning | None = None,
        antennas: int = 0,
        is_part: bool = False,
    ) -> Draft:
        """`listings` are columns, in the order of `Listing`'s fields. `is_part` says that a round was split."""
        trimmed = self.trimmed(plans)
        if self.compact and (not is_part or self._lists_every_file(listings[2], trimmed)):
            return self.from_columns(number, to_columns(listings, trimmed, versioning), labels, trimmed)
        head = [
            bulk.WEIGHTED_DELIVERY if _has_weights(trimmed) else bulk.DELIVERY,
            self.fingerprint,
            number,
            list(map(packing.pack_integers, listings)),
            _named(labels),
            list(map(packing.pack_plan, trimmed)),
        ]
        if antennas:
            beams = [None if plan.beams is None else zlib.compress(plan.beams.tobytes()) for plan in trimmed]
            return self._draft([bulk.SIGNALS, *head[1:], antennas, beams], trimmed)._replace(antennas=antennas)
        return self._draft([*head, packing.pack_versioning(versioning)] if versioning else head, trimmed)

    def parts(
        self, number: int, listings: Sequence[Array], labels: dict[int, Label], plan: Plan, extents: Any
    ) -> Draft:
        """Draft a round of parts. This drafter's one grid must be that of the packed `extents`."""
        packed = list(map(packing.pack_integers, listings)), _named(labels), [packing.pack_plan(plan)]
        return self._draft([bulk.PART_DELIVERY, self.fingerprint, number, *packed, extents], [plan])

    def _lists_every_file(self, files: Array, plans: Sequence[Plan]) -> bool:
        """A compact head can name only the files that the round lists."""
        listed = set(files.tolist())
        return all(
            listed.issuperset((rows.terms // grid.pieces).tolist())
            for plan, grid in zip(plans, self._grids, strict=True)
            for rows in ([plan.xors, plan.mixes.inputs] if plan.mixes else [plan.xors])
        )

    def from_columns(self, number: int, columns: Rows, labels: dict[int, Label], plans: list[Plan]) -> Draft:
        """Draft a round with a compact head. The `plans` must be those in the columns."""
        packed = pack_columns(columns, self._pieces)
        return self._draft([bulk.COMPACT_DELIVERY, self.fingerprint, number, packed, _named(labels)], plans)

    def trimmed(self, plans: Sequence[Plan]) -> list[Plan]:
        return [grid.trim(plan) for grid, plan in zip(self._grids, plans, strict=True)]

    def _draft(self, head: list[Any], plans: list[Plan]) -> Draft:
        bounds = [grid.bounds(plan) for grid, plan in zip(self._grids, plans, strict=True)]
        return Draft(framing.pack(head), plans, bounds)


def _has_weights(plans: Sequence[Plan]) -> bool:
    return any(plan.xors.weights is not None for plan in plans)


def _named(labels: dict[int, Label]) -> list[list[Any]]:
    return [[file, *label] for file, label in labels.items()]
