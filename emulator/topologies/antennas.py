"""L antennas. A symbol of an array is a slot, in which each term is beamed past the users who lack it.

A user's channel is the powers of its own element of GF(256). So the antennas' weights for a term are a polynomial's
coefficients, and the user hears the term times that polynomial's value. Its roots are the users to be passed.
"""

from functools import partial

import numpy as np

from emulator.coding.erasure import PRODUCTS
from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array, occurrence, offsets
from emulator.links.simulated.wiring import Wiring
from emulator.request_table import RequestTable
from emulator.scheduling.rounds import Round, Route
from emulator.scheduling.routing import Router
from emulator.schemes.antenna_families import FAMILIES
from emulator.schemes.arrays import TiledArray, with_cells
from emulator.schemes.base import BuiltScheme
from emulator.schemes.groups import Groups
from emulator.schemes.pda import STAR, Pda
from emulator.topologies.base import TableConstruction, Topology, array_with
from emulator.wire.signals import element_of


class AntennasTopology(Topology):
    @property
    def wiring(self) -> Wiring:
        return Wiring(self.users, antennas=self.size)

    def router(self, scheme: BuiltScheme) -> Router:
        return _FromAntennas(scheme, self.size)

    def uncached(self, files: int) -> TableConstruction:
        holds = np.zeros((min(self.size, self.users), self.users), np.bool_)
        return TableConstruction(files, self.users, holds, partial(self._deliver_plain, holds), 0, None)

    def as_given(self, files: int, array: Pda) -> TableConstruction:
        return TableConstruction(files, self.users, array.cells == STAR, partial(self._deliver, array), 0, array)

    def repeated(self, files: int, array: Pda) -> TableConstruction:
        return self.as_given(files, with_cells(array, array.cells[:, np.arange(self.users) // self.size]))

    def of_family(self, files: int, family: str, order: int, alike: int) -> TableConstruction:
        """A row that a user needs n times over is cut into n pieces."""
        tiles, row, user, slot = FAMILIES[family](self.users, order, self.size, alike)
        row, user, slot = (each.ravel() for each in np.broadcast_arrays(row, user, slot))
        turn = occurrence(row * self.users + user)
        cells = array_with(len(tiles) * (int(turn.max()) + 1), self.users, turn * len(tiles) + row, user, slot)
        return self.as_given(files, TiledArray(files, cells, tiles))

    def _deliver(self, array: Pda, demands: Array) -> Plan:
        """Dense combinations, where they are fewer, need one antenna alone."""
        if isinstance(array, TiledArray) and (mixes := array.mixes_within(demands, array.symbols)):
            return Plan(Rows.none(), mixes, "random")
        return self._beamed(array.cells == STAR, *array.by_symbol, demands, "coded")

    def _deliver_plain(self, holds: Array, demands: Array) -> Plan:
        """Users who want one file share a slot if they fill it. The others are dealt to the slots in turn."""
        pieces, groups = len(holds), Groups(demands)
        fills = np.diff(groups.starts) >= pieces
        together, dealt = groups.members[fills[groups.of[groups.members]]], np.flatnonzero(~fills[groups.of])
        shared = groups.of[together, None] * pieces + np.arange(pieces)
        in_turn = len(groups) * pieces + np.arange(len(dealt) * pieces) % max(len(dealt), pieces)
        slots, users = np.append(shared, in_turn), np.repeat(np.append(together, dealt), pieces)
        order = np.argsort(slots, kind="stable")
        starts = offsets(np.unique(slots, return_counts=True)[1])
        return self._beamed(holds, starts, order % pieces, users[order], demands, "plain")

    def _beamed(self, holds: Array, starts: Array, rows: Array, users: Array, demands: Array, method: str) -> Plan:
        """Make the slots from their cells, with a beam for each term. A term that several cells want is sent once."""
        terms, counts = demands[users] * len(holds) + rows, np.diff(starts)
        firsts, sizes, cell = np.repeat(starts[:-1], counts), np.repeat(counts, counts), np.arange(len(terms))
        beams, is_first = np.zeros((len(terms), self.size), np.uint8), np.ones(len(terms), np.bool_)
        beams[:, 0] = 1
        for position in range(counts.max(initial=0)):
            other = firsts + np.minimum(position, sizes - 1)
            is_first &= (terms[other] != terms) | (other >= cell)
            passed = np.flatnonzero((position < sizes) & (terms[other] != terms) & ~holds[rows, users[other]])
            with_root = PRODUCTS[beams[passed], element_of(users[other[passed], None])]
            with_root[:, 1:] ^= beams[passed, :-1]
            beams[passed] = with_root
        slots = Rows(starts, terms).keep_terms(is_first)
        return Plan(slots, None, method, (("A slot for each line", len(slots)),), beams=beams[is_first])


class _FromAntennas(Router):
    def __init__(self, scheme: BuiltScheme, antennas: int) -> None:
        super().__init__(scheme)
        self._antennas = antennas

    def rounds(self, planned: Round, requests: RequestTable) -> list[Round]:
        return [planned._replace(route=Route(antennas=self._antennas))]
