"""Solving what peeling leaves, over GF(2).

The equations need not fix every piece. If they fix the wanted ones, then every solution agrees on those,
so it is enough to find one: bring the system to triangular form, and set the free variables to zero.
"""

from typing import NamedTuple

import numpy as np

from emulator.coding.system import Equations, XorSystem
from emulator.kernels.arrays import Array, offsets
from emulator.kernels.draws import draw
from emulator.kernels.jit import kernel, vectorized
from emulator.kernels.ordered import grown


class Solution(NamedTuple):
    """A `Solution` has steps over the system's equations, and over the further ones that elimination made."""

    steps: Array
    equations: Equations
    size: int
    undetermined: Array


def eliminate(system: XorSystem, known: Array) -> Solution:
    (starts, variables, addresses, lengths), occurrences, size = system.equations, system.occurrences, system.size
    last_steps, core, counts = _set_aside(starts, variables, occurrences.starts, occurrences.rows, known)
    core_steps = np.empty((0, 2), np.int32)
    if len(core):
        # Rare variables lead and short rows come first, which keeps the rows sparse.
        order = np.argsort(counts, kind="stable")
        rank = np.empty_like(order)
        rank[order] = np.arange(size)
        core = core[np.argsort(occurrences.degrees[core], kind="stable")]
        made, made_counts, origins, solves = _triangulate(starts, variables, known, core, rank, order)
        core_steps = np.stack([solves, len(addresses) + np.arange(len(solves))], axis=1).astype(np.int32)
        starts = np.concatenate([starts, starts[-1] + offsets(made_counts)[1:]])
        variables = np.concatenate([variables, made.astype(np.int32)])
        addresses = np.concatenate([addresses, addresses[origins]])
        lengths = np.concatenate([lengths, np.where(origins < 0, 0, lengths[origins])])
        size += len(solves) // 2
    solved = np.concatenate([core_steps, last_steps])
    free = np.ones(size, np.bool_)
    free[: system.size] = known == 0
    free[solved[:, 0]] = False
    zeros = np.flatnonzero(free)
    steps = np.concatenate([np.stack([zeros, np.full_like(zeros, -1)], axis=1).astype(np.int32), solved])
    equations = Equations(starts, variables, addresses, lengths)
    return Solution(steps, equations, size, _depends_on_free(steps, starts, variables, size))


@kernel
def _set_aside(
    starts: Array, variables: Array, use_starts: Array, uses: Array, known: Array
) -> tuple[Array, Array, Array]:
    """An unknown that occurs in one equation can be solved from it last, so both leave the system.

    Returns those steps, the equations that remain, and how often each unknown occurs in them.
    """
    size, rows = len(known), len(starts) - 1
    counts = np.zeros(size, np.int64)
    remains = np.zeros(rows, np.uint8)
    queue = np.empty(size, np.int64)
    queued = 0
    for variable in range(size):
        if not known[variable]:
            counts[variable] = use_starts[variable + 1] - use_starts[variable]
            for use in range(use_starts[variable], use_starts[variable + 1]):
                remains[uses[use]] = 1
            if counts[variable] == 1:
                queue[queued] = variable
                queued += 1
    steps = np.empty((rows, 2), np.int32)
    at, done = rows, 0
    while done < queued:
        variable = queue[done]
        done += 1
        for use in range(use_starts[variable], use_starts[variable + 1]):
            row = uses[use]
            if remains[row]:
                remains[row] = 0
                at -= 1
                steps[at, 0], steps[at, 1] = variable, row
                for i in range(starts[row], starts[row + 1]):
                    other = variables[i]
                    if not known[other]:
                        counts[other] -= 1
                        if counts[other] == 1:
                            queue[queued] = other
                            queued += 1
    core = np.empty(rows, np.int64)
    left = 0
    for row in range(rows):
        core[left] = row
        left += remains[row]
    return steps[at:], core[:left], counts


@vectorized
def _triangulate(
    starts: Array, variables: Array, known: Array, core: Array, rank: Array, order: Array
) -> tuple[Array, Array, Array, Array]:
    """Reduce each row by earlier ones until its first unknown, by rank, leads no other row.

    A reduced row gets a new variable for the XOR of its unknowns, and two equations: one computes that
    variable, and one solves for the leading unknown. Returns the new equations' variables and sizes, the
    old equation whose bytes each one uses (or -1), and the variable that each one gives.
    """
    size = len(known)
    led_by = np.zeros(size, np.int64)  # For each leading unknown, this has its row's number plus one.
    reduced, reduced_starts = np.empty(1024, np.int64), np.zeros(len(core) + 1, np.int64)
    made, used = np.empty(1024, np.int64), 0
    counts, origins = np.empty(2 * len(core), np.int64), np.empty(2 * len(core), np.int64)
    solves = np.empty(2 * len(core), np.int64)
    work, spare = np.empty(size, np.int64), np.empty(size, np.int64)
    pivots = 0
    for row in core:
        made = grown(made, used + starts[row + 1] - starts[row] + pivots + 1)
        end, length = used, 0
        for i in range(starts[row], starts[row + 1]):
            if known[variables[i]]:
                made[end] = variables[i]
                end += 1
            elif length < size:
                at = length
                while at and work[at - 1] > rank[variables[i]]:
                    work[at] = work[at - 1]
                    at -= 1
                work[at] = rank[variables[i]]
                length += 1
        while length and led_by[work[0]] and end - used < starts[row + 1] - starts[row] + pivots:
            pivot = led_by[work[0]] - 1
            made[end] = size + pivot
            end += 1
            a, b, b_end, merged = 0, reduced_starts[pivot], reduced_starts[pivot + 1], 0
            while (a < length or b < b_end) and merged < size:
                if a < length and b < b_end and work[a] == reduced[b]:
                    a, b = a + 1, b + 1
                elif b == b_end or (a < length and work[a] < reduced[b]):
                    spare[merged] = work[a]
                    a, merged = a + 1, merged + 1
                else:
                    spare[merged] = reduced[b]
                    b, merged = b + 1, merged + 1
            work, spare, length = spare, work, merged
        if length and not led_by[work[0]]:
            reduced = grown(reduced, reduced_starts[pivots] + length)
            for i in range(length):
                reduced[reduced_starts[pivots] + i] = work[i]
            reduced_starts[pivots + 1] = reduced_starts[pivots] + length
            made[end] = size + pivots
            counts[pivots], origins[pivots], solves[pivots] = end + 1 - used, row, size + pivots
            used = end + 1
            pivots += 1
            led_by[work[0]] = pivots
    made = grown(made, used + reduced_starts[pivots] + pivots)
    equations = pivots
    for lead in range(size - 1, -1, -1):
        if led_by[lead]:
            pivot = led_by[lead] - 1
            made[used] = size + pivot
            used += 1
            for i in range(reduced_starts[pivot], reduced_starts[pivot + 1]):
                made[used] = order[reduced[i]]
                used += 1
            counts[equations] = reduced_starts[pivot + 1] - reduced_starts[pivot] + 1
            origins[equations], solves[equations] = -1, order[lead]
            equations += 1
    return made[:used], counts[:equations], origins[:equations], solves[:equations]


@kernel
def _depends_on_free(steps: Array, starts: Array, variables: Array, size: int) -> Array:
    """Run the steps with a random word for each free variable: they cancel in the variables that are fixed."""
    marks = np.zeros(size, np.uint64)
    for step in range(len(steps)):
        variable, row = steps[step, 0], steps[step, 1]
        mark = draw(0, np.int64(variable)) if row < 0 else np.uint64(0)
        if row >= 0:
            for i in range(starts[row], starts[row + 1]):
                mark ^= marks[variables[i]]
        marks[variable] = mark
    return marks
