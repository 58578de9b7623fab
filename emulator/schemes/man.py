"""Maddah-Ali and Niesen at M = tN/K. Rate min(C(K,t+1), e·C(K-1,t)) / C(K,t)."""

from collections.abc import Iterator
from math import comb

import numpy as np

from emulator.coding.erasure import FIELD_SIZE, known_to_all
from emulator.coding.rows import NO_TERM, Mixes, Plan, Rows
from emulator.kernels.arrays import Array, offsets
from emulator.schemes.base import ABSENT, UncodedPlacement, set_name
from emulator.schemes.subsets import Subsets

# Sets are turned into terms about this many at a time, since the steps between take several times the room.
_SETS_AT_ONCE = 1 << 15


class Man(UncodedPlacement):
    """Each file has a piece for each t-set of users, which the users in that set cache."""

    serves_absent = True

    def __init__(self, files: int, users: int, order: int) -> None:
        super().__init__(files, users, order)
        self.holders = Subsets(users, order)
        self.pieces = self.holders.count

    def pieces_of(self, user: int) -> Array:
        return self.holders.holding(user)

    def piece_name(self, piece: int) -> str:
        return set_name(self.holders.members[piece])

    def identity(self) -> str:
        return f"Man {self.users} {self.order}"

    def deliver(self, demands: Array) -> Plan:
        files = np.unique(demands[demands != ABSENT])
        xors = self.xor_count(demands)
        if len(files) * comb(self.users - 1, self.order) < xors:
            mixes = self._mix_files(files)
            if mixes.packets < xors:
                return Plan(Rows.none(), mixes, "random")
        return self.xors(demands, np.flatnonzero(demands != ABSENT))

    def xor_count(self, demands: Array) -> int:
        return comb(self.users, self.order + 1) - comb(int((demands == ABSENT).sum()), self.order + 1)

    def xors(self, demands: Array, required: Array) -> Plan:
        """Plan Y[A], the XOR of W[d[u], A∖u] over u in A, for each (t+1)-set A that has a required user."""
        # With the required users last, the sets without one are a prefix of the colexicographic order.
        lineup = np.concatenate([np.setdiff1d(np.arange(self.users), required), required]).astype(np.int32)
        smaller, blocks = self.holders.members, []
        for last in range(max(self.order, self.users - len(required)), self.users):
            count = comb(last, self.order)
            blocks += [
                (smaller[first : min(count, first + _SETS_AT_ONCE)], last) for first in range(0, count, _SETS_AT_ONCE)
            ]
        table, done = np.empty((sum(len(rest) for rest, _ in blocks), self.order + 1), np.int64), 0
        for together in _in_batches(blocks):
            sets = np.concatenate(
                [np.hstack([rest, np.full((len(rest), 1), last, np.int32)]) for rest, last in together]
            )
            table[done : done + len(sets)] = self.terms(demands, np.sort(lineup[sets], axis=1))
            done += len(sets)
        title = f"An XOR for each set of {self.order + 1} users"
        if len(table) < comb(self.users, self.order + 1):
            title = f"XORs for those sets of {self.order + 1} users that have a leader"
        return Plan.of_parts({title: Rows.table(table)})

    def terms(self, demands: Array, sets: Array) -> Array:
        files = demands[sets]
        return np.where(files == ABSENT, NO_TERM, files * self.pieces + self.holders.rank_without_each(sets))

    def _mix_files(self, files: Array) -> Mixes:
        order, sizes = self.holders.orbits()
        known = shares_known(self.holders, order, sizes, np.arange(self.users)[:, None])
        inputs = Rows.plain(files[:, None] * self.pieces + order)
        return Mixes(inputs, np.tile(sizes, len(files)), np.tile(known, len(files)))


def _in_batches(blocks: list[tuple[Array, int]]) -> Iterator[list[tuple[Array, int]]]:
    batch, size = [], 0
    for block in blocks:
        batch.append(block)
        if (size := size + len(block[0])) >= _SETS_AT_ONCE:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def shares_known(sets: Subsets, order: Array, sizes: Array, places: Array) -> Array:
    """Return, for each orbit, how many inputs to leave to the caches.

    A generation has the orbit once for each column of `places`. There, user u can form the inputs whose
    set holds `places[u, column]`.
    """
    copies, starts = places.shape[1], offsets(sizes)
    known: Array = int((places >= 0).sum(axis=1).min()) * sizes * sets.size // max(sets.universe, 1)
    for orbit in np.flatnonzero((copies * sizes > FIELD_SIZE) & (known > 0)):
        members = sets.members[order[starts[orbit] : starts[orbit + 1]]]
        holds = np.zeros((sets.universe + 1, len(members)), np.bool_)  # The last row is for place -1.
        holds[members, np.arange(len(members))[:, None]] = True
        known[orbit] = known_to_all(holds[places].reshape(len(places), -1))
    return known
