"""Rounds of parts. Any cache is seen here as the byte ranges that it holds, so one planner serves every scheme."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from emulator.cache_id import CacheId
from emulator.coding.grid import Grid
from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array, offsets
from emulator.kernels.bitsets import to_words
from emulator.schemes.base import BuiltScheme
from emulator.schemes.decentralized.greedy import greedy
from emulator.schemes.decentralized.holdings import holdings_of
from emulator.schemes.groups import Groups
from emulator.server.encoding import Encoder, InMemory
from emulator.server.ledger import Asked
from emulator.server.library import Library
from emulator.server.placement import sampling_of
from emulator.wire.bulk import Label
from emulator.wire.drafts import Drafter
from emulator.wire.framing import Frame
from emulator.wire.parts import Extents
from emulator.wire.ranges import Ranges, ranges_of, rows_around

# A round keeps to the placement's pieces if their width is within these bounds. Other caches hold long runs of bytes,
# and lose little to pieces of the usual width that do not line up with them.
_LEAST_WIDTH, _MOST_WIDTH, _USUAL_WIDTH = 64, 1 << 15, 1 << 10
_MOST_REMEMBERED = 512


class PartRound(NamedTuple):
    frame: Frame
    packets: int
    without_xors: int


class PartRounds:
    def __init__(self, library: Library, scheme: BuiltScheme, fingerprint: bytes) -> None:
        self._library, self._scheme, self._fingerprint = library, scheme, fingerprint
        width = sampling.width if (sampling := sampling_of(scheme)) else 0
        self._width = width if _LEAST_WIDTH <= width <= _MOST_WIDTH else _USUAL_WIDTH
        self._held = lru_cache(_MOST_REMEMBERED)(self._held_of)

    def round(self, number: int, serials: Sequence[int], asked: Sequence[Asked]) -> PartRound:
        library, caches = self._library, [each.cache for each in asked]
        wanted, extent_of = np.unique([(each.file, each.part) for each in asked], axis=0, return_inverse=True)
        extents, extent_of = Extents(wanted[:, 0].copy(), wanted[:, 1].copy(), self._width), extent_of.ravel()
        grid = extents.grid(library.sizes)
        plan, plain = self._plans(extents, grid, caches, extent_of)
        labels = {
            extent: Label(library.labels[file].name, library.digest_of(file, part))
            for extent, (file, part) in enumerate(wanted.tolist())
        }
        listings = np.array(serials), np.array([each.wire_id for each in caches]), extent_of, np.ones_like(extent_of)
        draft = Drafter([grid], self._fingerprint).parts(number, listings, labels, plan, extents.packed())
        store = InMemory(library.store.read(extents.ranges(library.sizes)), offsets(grid.sizes)[:-1])
        return PartRound(Encoder([grid], store).frame(draft), plan.packets, grid.payload(plain))

    def _plans(self, extents: Extents, grid: Grid, caches: Sequence[CacheId], extent_of: Array) -> tuple[Plan, Plan]:
        """Return the plan that is sent, and one that sends each lacking piece by itself."""
        terms, pieces = extents.pieces(self._library.sizes)
        held = {cache: np.zeros((len(grid.sizes), grid.pieces), np.bool_) for cache in caches}
        for cache, own in held.items():
            own.ravel()[terms] = np.concatenate(
                [rows_around(self._held(cache, file), some) >= 0 for file, some in pieces.by_file()]
            )
        lacked = np.zeros_like(held[caches[0]])
        for cache, extent in zip(caches, extent_of.tolist(), strict=True):
            lacked[extent] |= ~held[cache][extent]
        plain = Plan(Rows.plain(terms[lacked.ravel()[terms]]))
        if not self._scheme.codes or len(held) == 1:
            return plain, plain
        words = {cache: to_words(own) for cache, own in held.items()}
        holdings = holdings_of(Groups(extent_of), np.stack([words[each] for each in caches]), grid.filled)
        return Plan(greedy(holdings, grid.pieces)), plain

    def _held_of(self, cache: CacheId, file: int) -> Ranges:
        """What a cache that follows the demand holds may change before the round arrives, so it counts as empty."""
        if self._scheme.follows:
            return Ranges.joined([])
        held = ranges_of(self._scheme.entries_for(cache, np.array([file])), self._scheme.grids)
        return held.take((held.files == file) & (held.lengths > 0))
