"""Which packets a user decodes from. These are the decoder's own steps, on indices alone."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from emulator.coding import peeling
from emulator.coding.elimination import eliminate
from emulator.coding.grid import Grid
from emulator.coding.linear import Knowledge, sums_in
from emulator.coding.rows import Plan, Rows
from emulator.coding.system import XorSystem
from emulator.kernels.arrays import Array
from emulator.kernels.jit import kernel, unnamed


class Use(NamedTuple):
    """A user decodes from these `packets`, and then has these `pieces` of its file."""

    packets: Array
    pieces: Array


class Usage:
    """`Usage` works on one layer of a round, whose plan must have no empty pieces."""

    def __init__(self, plan: Plan, grid: Grid) -> None:
        self._plan, self._grid = plan, grid

    def of(self, cache: Rows, earlier: Array, file: int, completes: bool) -> Use:
        """`earlier` are the terms that the user has from other rounds. Only a round that `completes` is eliminated."""
        xors, mixes, grid, is_plain = self._plan.xors, self._plan.mixes, self._grid, cache.counts == 1
        if xors.weights is not None or cache.weights is not None:
            return self._of_weighted(Rows.join([cache, Rows.plain(earlier)]), file)
        cached = np.sort(cache.plain_terms, kind="stable")
        inputs, generations = self._unmixable(cached, file)
        if len(inputs) or not is_plain.all():
            system = self._numbered(Rows.join([xors, inputs, cache.take(np.flatnonzero(~is_plain))]))
        else:
            system = self._of_xors
        used, pieces = _solved(system, np.sort(np.append(cached, earlier), kind="stable"), file, grid, completes)
        packets = np.flatnonzero(used[: len(xors)])
        if mixes is not None:
            needed = np.isin(np.arange(len(mixes.sizes)), generations[used[len(xors) : len(xors) + len(inputs)]])
            packets = np.append(packets, len(xors) + np.flatnonzero(np.repeat(needed, mixes.sizes - mixes.known)))
        return Use(packets, pieces)

    def _of_weighted(self, cache: Rows, file: int) -> Use:
        known, first = Knowledge.of(cache, self._grid), file * self._grid.pieces
        sums = known.derive(sums_in(self._plan), first, self._grid.filled.item(file))
        used = np.unique(sums.terms) - len(known.held)
        return Use(used[(used >= 0) & (used < self._plan.packets)], first + np.flatnonzero(sums.counts))

    @cached_property
    def _of_xors(self) -> XorSystem:
        return self._numbered(self._plan.xors)

    def _numbered(self, rows: Rows) -> XorSystem:
        """Give each equation its number, from 1, in place of an address. Elimination passes that number on."""
        numbers = np.arange(1, len(rows) + 1)
        return XorSystem(rows.starts, rows.terms, numbers, np.ones_like(numbers), self._grid)

    def _unmixable(self, cached: Array, file: int) -> tuple[Rows, Array]:
        """Return the file's inputs in the generations that the cache can solve, and each input's generation."""
        if (mixes := self._plan.mixes) is None:
            return Rows.none(), np.zeros(0, np.int64)
        inputs, generations = mixes.inputs, np.repeat(np.arange(len(mixes.sizes)), mixes.sizes)
        is_formed = inputs.count(np.isin(inputs.terms, cached)) == inputs.counts
        undone = np.bincount(generations[is_formed], minlength=len(mixes.sizes)) >= mixes.known
        involved = inputs.count(inputs.terms // self._grid.pieces == file) > 0
        wanted = np.flatnonzero(undone[generations] & involved & ~is_formed)
        return inputs.take(wanted), generations[wanted]


def _solved(system: XorSystem, known: Array, file: int, grid: Grid, eliminates: bool) -> tuple[Array, Array]:
    """Return whether each equation is used, and the file's terms that are known in the end."""
    used = np.zeros(len(system.equations.addresses) + 1, np.bool_)
    held, _, low = peeling.held_variables(known, system.files, grid.pieces, file)
    if low < 0:
        return used[1:], known[known // grid.pieces == file]
    high, size, (starts, variables, numbers, _) = low + grid.filled.item(file), system.size, system.equations
    steps, solved, lacking = peeling.peel(unnamed(system.equations), unnamed(system.occurrences), held, low, high)
    wanted = np.arange(low, high)
    if not eliminates:
        wanted = wanted[solved[low:high] != 0]
    elif lacking:
        rest, (starts, variables, numbers, lengths), size, undetermined = eliminate(system, solved)
        steps, numbers, wanted = np.concatenate([steps, rest]), numbers * lengths, wanted[undetermined[wanted] == 0]
    needed = np.zeros(size, np.bool_)
    needed[wanted] = True
    _mark_used(steps, starts, variables, numbers, needed, used)
    return used[1:], wanted - low + file * grid.pieces


@kernel
def _mark_used(steps: Array, starts: Array, variables: Array, numbers: Array, needed: Array, used: Array) -> None:
    for step in range(len(steps) - 1, -1, -1):
        row = steps[step, 1]
        if needed[steps[step, 0]] and row >= 0:
            used[numbers[row]] = True
            for i in range(starts[row], starts[row + 1]):
                needed[variables[i]] = True
