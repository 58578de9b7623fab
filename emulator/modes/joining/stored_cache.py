"""Caches whose bytes are in bundles. Only the files that bear on a request are read."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from emulator.coding.coded import Coded, Held
from emulator.coding.rows import Plan, Rows
from emulator.modes.joining.bundles import Bundles, size_within
from emulator.modes.joining.shelf import Shelf
from emulator.protocol.bulk import Cache, Delivery
from emulator.protocol.inventory import FileVersion
from emulator.protocol.live_cache import Entry, LiveCache
from emulator.protocol.ranges import combinations

_NO_BODY = memoryview(b"")
_MOST_REMEMBERED = 1024


class StoredCache(Cache):
    def __init__(self, head: list[Any], files: Sequence[FileVersion], bundles: Bundles) -> None:
        super().__init__(head, _NO_BODY, b"")
        self.shelf, self._xors = Shelf(self, files, bundles), list(map(combinations, self.entries))
        count = len(self.grids[0].sizes)
        self._xor_ranges = [
            self.shelf.ranges.take(self.shelf.ranges.files == count + i) for i in range(len(self.grids))
        ]
        # Requests that were served together need the same files.
        self._layers_with = lru_cache(maxsize=1)(self._gather)

    def layers_for(self, file: int, rounds: Sequence[Delivery]) -> list[Coded]:
        heard = (packets.files for each in rounds for packets in each.layers(self.grids))
        return self._layers_with(frozenset({file}.union(*heard)))

    def _gather(self, files: frozenset[int]) -> list[Coded]:
        return [self._layer(layer, files) for layer in range(len(self.grids))]

    def _layer(self, layer: int, files: frozenset[int]) -> Coded:
        grid, xors, shelf = self.grids[layer], self._xors[layer], self.shelf
        entries = [
            shelf.pieces_of(layer, file) for file in sorted(files.union(np.unique(xors.terms // grid.pieces).tolist()))
        ]
        plain = Held(*map(np.concatenate, zip(*(each.pieces for each in entries), strict=True)))
        ranges = self._xor_ranges[layer]
        addresses, owners = shelf.find(len(grid.sizes) + layer, ranges)
        there = np.flatnonzero(addresses)
        plan = Plan(Rows.join([Rows.plain(plain.terms), xors.take(there)]))
        places = np.append(plain.addresses, addresses[there]), np.append(plain.lengths, ranges.lengths[there])
        return Coded.scattered(grid, plan, *places, (entries, owners))


class StoredLiveCache(LiveCache):
    """Each update goes to the bundles as it is made."""

    def __init__(self, head: list[Any], files: Sequence[FileVersion], bundles: Bundles) -> None:
        super().__init__(head, _NO_BODY, b"")
        self.shelf = Shelf(self, files, bundles)
        self.held_bytes, self._pieces_of = self.shelf.ranges.size, lru_cache(_MOST_REMEMBERED)(self.shelf.pieces_of)

    def _entry(self, file: int) -> Entry:
        return self._pieces_of(0, file)

    def _keep(self, old: dict[int, Entry], new: dict[int, Entry]) -> None:
        """What shrinks goes first, and makes the room."""
        growth = {file: len(new[file].pieces.terms) - len(old[file].pieces.terms) for file in new}
        for file in sorted(filter(growth.get, growth), key=growth.__getitem__):
            for name in self.shelf.names_of(file):
                self.shelf.bundles.drop(name)
            data, at = memoryview(new[file].owner), 0
            for name, _, edges in self.shelf.targets(self.shelf.ranges_of_pieces(0, new[file].pieces.terms)):
                with self.shelf.bundles.writing(name, edges) as write:
                    write(data[at : (at := at + size_within(edges))])
        self._pieces_of.cache_clear()
