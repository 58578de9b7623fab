"""Caches whose bytes are in bundles. Only the files that bear on a request are read."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from emulator.client.life import OutdatedError
from emulator.client.live_cache import Entry, LiveCache
from emulator.coding.coded import Coded, PlainPieces
from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array
from emulator.storage.cache.bundle_map import BundleMap
from emulator.storage.cache.bundles import DAMAGED, Bundles, size_within
from emulator.wire.bulk import Cache, Delivery
from emulator.wire.inventory import FileVersion
from emulator.wire.ranges import Ranges

_NO_BODY = memoryview(b"")
_MOST_REMEMBERED = 1024


class StoredCache(Cache):
    def __init__(self, head: list[Any], files: Sequence[FileVersion], bundles: Bundles) -> None:
        super().__init__(head, _NO_BODY, b"")
        self.bundle_map = BundleMap(self, files, bundles)
        # Requests that were served together need the same files.
        self._layers_with = lru_cache(maxsize=1)(self._gather)

    def layers_for(self, file: int, rounds: Sequence[Delivery]) -> list[Coded]:
        heard = (packets.files for each in rounds for packets in each.layers(self.grids))
        return self._layers_with(frozenset({file}.union(*heard)))

    def find(self, ranges: Ranges) -> tuple[Array, object]:
        found = [self.bundle_map.find(file, own) for file, own in ranges.by_file()]
        return np.concatenate([addresses for addresses, _ in found]), found

    def _gather(self, files: frozenset[int]) -> list[Coded]:
        return [self._layer(layer, files) for layer in range(len(self.grids))]

    def _layer(self, layer: int, files: frozenset[int]) -> Coded:
        grid, xors, bundle_map = self.grids[layer], self.xors[layer], self.bundle_map
        entries = [
            bundle_map.pieces_of(layer, file)
            for file in sorted(files.union(np.unique(xors.terms // grid.pieces).tolist()))
        ]
        plain = PlainPieces(*map(np.concatenate, zip(*(each.pieces for each in entries), strict=True)))
        ranges = bundle_map.xor_ranges[layer]
        addresses, owners = bundle_map.find(len(grid.sizes) + layer, ranges)
        there = np.flatnonzero(addresses)
        plan = Plan(Rows.join([Rows.plain(plain.terms), xors.take(there)]))
        places = np.append(plain.addresses, addresses[there]), np.append(plain.lengths, ranges.lengths[there])
        return Coded.scattered(grid, plan, *places, (entries, owners))


class StoredLiveCache(LiveCache):
    """A `StoredLiveCache` writes each update to the bundles as it is made."""

    def __init__(self, head: list[Any], files: Sequence[FileVersion], bundles: Bundles) -> None:
        super().__init__(head, _NO_BODY, b"")
        self.bundle_map = BundleMap(self, files, bundles)
        self.held_bytes = self.bundle_map.ranges.size
        self._pieces_of = lru_cache(_MOST_REMEMBERED)(self.bundle_map.pieces_of)

    def _entry(self, file: int) -> Entry:
        entry = self._pieces_of(0, file)
        if self.bundle_map.bundles.has_lost_some:  # The server's orders no longer fit what is there.
            raise OutdatedError(DAMAGED)
        return entry

    def _keep(self, old: dict[int, Entry], new: dict[int, Entry]) -> None:
        """What shrinks goes first, and makes the room."""
        growth = {file: len(new[file].pieces.terms) - len(old[file].pieces.terms) for file in new}
        for file in sorted(filter(growth.get, growth), key=growth.__getitem__):
            for name in self.bundle_map.names_of(file):
                self.bundle_map.bundles.drop(name)
            data, at = memoryview(new[file].owner), 0
            for name, _, edges in self.bundle_map.targets(self.bundle_map.ranges_of_pieces(0, new[file].pieces.terms)):
                with self.bundle_map.bundles.writing(name, edges) as write:
                    write(data[at : (at := at + size_within(edges))])
        self._pieces_of.cache_clear()
