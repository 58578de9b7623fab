"""Solving by substitution: an equation with one unknown piece gives that piece.

The result is a list of steps (variable, equation), in an order in which they can be carried out.
"""

from typing import NamedTuple

import numpy as np

from emulator.coding.coded import PlainPieces
from emulator.coding.system import Equations, Occurrences
from emulator.coding.xor import xor_row
from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper, kernel
from emulator.kernels.machine import copy_bytes
from emulator.kernels.ordered import first_at_least


class Cached(NamedTuple):
    """Variable `variables[i]` is the cache's entry `entries[i]`, whose bytes are at `addresses[entries[i]]`."""

    variables: Array
    entries: Array
    addresses: Array
    lengths: Array


class Destination(NamedTuple):
    """Variables `low` to `high` are the wanted file's pieces, each of `width` bytes. Others go to `scratch`."""

    low: int
    high: int
    width: int
    file_address: int
    file_size: int
    scratch: int


@kernel
def held_variables(terms: Array, files: Array, pieces: int, wanted: int) -> tuple[Array, Array, int]:
    """Return a system's cached variables, their places in the cache, and the `wanted` file's first variable or -1."""
    room, low = min(len(terms), len(files) * pieces), -1
    variables, entries, count = np.empty(room, np.int64), np.empty(room, np.int64), 0
    for i in range(len(files)):
        entry, low = first_at_least(terms, files[i] * pieces), i * pieces if files[i] == wanted else low
        while entry < len(terms) and terms[entry] < (files[i] + 1) * pieces:
            if entry == 0 or terms[entry] != terms[entry - 1]:
                variables[count], entries[count] = terms[entry] + (i - files[i]) * pieces, entry
                count += 1
            entry += 1
    return variables[:count], entries[:count], low


@helper
def _unknown_in(row: int, starts: Array, variables: Array, known: Array) -> int:
    for i in range(starts[row], starts[row + 1]):
        if not known[variables[i]]:
            return int(variables[i])
    return -1


@kernel
def peel(equations: Equations, occurrences: Occurrences, held: Array, low: int, high: int) -> tuple[Array, Array, int]:
    """Spread out from the held pieces until variables `low` to `high` are known or nothing more follows.

    Returns the steps, which variables are known, and how many of the wanted ones are not.
    """
    (starts, variables, _, _), (use_starts, uses, degrees, singles) = equations, occurrences
    known = np.zeros(len(use_starts) - 1, np.uint8)
    left = np.empty_like(degrees)
    copy_bytes(np.int64(left.ctypes.data), np.int64(degrees.ctypes.data), 4 * len(degrees))
    steps = np.empty((len(known), 2), np.int32)
    count, lacking = 0, high - low
    for variable in held:
        if not known[variable]:
            known[variable] = 1
            steps[count, 0] = variable
            count += 1
            lacking -= low <= variable < high
    given = count
    for row in singles:
        variable = variables[starts[row]]
        if not known[variable]:
            known[variable] = 1
            steps[count, 0], steps[count, 1] = variable, row
            count += 1
            lacking -= low <= variable < high
    done = 0
    while done < count and lacking:
        source = steps[done, 0]
        done += 1
        for use in range(use_starts[source], use_starts[source + 1]):
            row = uses[use]
            left[row] -= 1
            variable = _unknown_in(row, starts, variables, known) if left[row] == 1 else -1
            if variable >= 0:
                known[variable] = 1
                steps[count, 0], steps[count, 1] = variable, row
                count += 1
                lacking -= low <= variable < high
    return steps[given:count], known, lacking


@kernel
def prune(steps: Array, starts: Array, variables: Array, size: int, low: int, high: int) -> tuple[Array, int]:
    """Keep only the steps that lead to the wanted variables, and count those that need scratch memory."""
    needed = np.zeros(size, np.uint8)
    for variable in range(low, high):
        needed[variable] = 1
    kept = np.empty_like(steps)
    at, rooms = len(steps), 0
    for step in range(len(steps) - 1, -1, -1):
        variable, row = steps[step, 0], steps[step, 1]
        if needed[variable]:
            at -= 1
            kept[at, 0], kept[at, 1] = variable, row
            if row >= 0:
                rooms += not low <= variable < high and starts[row + 1] - starts[row] > 1
                for i in range(starts[row], starts[row + 1]):
                    needed[variables[i]] = 1
    return kept[at:], rooms


@kernel
def compute(steps: Array, equations: Equations, size: int, cached: Cached, destination: Destination) -> None:
    """Carry out the steps on bytes, in a system of `size` variables. A step with equation -1 gives zeros."""
    starts, variables, addresses, lengths = equations
    held, entries, held_addresses, held_lengths = cached
    low, high, width, target, target_size, room = destination
    values = np.empty((size, 2), np.int64)
    for i in range(len(held)):
        values[held[i], 0], values[held[i], 1] = held_addresses[entries[i]], held_lengths[entries[i]]
    most = 0
    for step in range(len(steps)):
        if steps[step, 1] >= 0:
            most = max(most, starts[steps[step, 1] + 1] - starts[steps[step, 1]])
    sources, sizes = np.empty(most + 1, np.int64), np.empty(most + 1, np.int64)
    for step in range(len(steps)):
        variable, row = steps[step, 0], steps[step, 1]
        sources[0], sizes[0], count = target, 0, 1
        if row >= 0:
            sources[0], sizes[0] = addresses[row], lengths[row]
            for i in range(starts[row], starts[row + 1]):
                if variables[i] != variable:
                    sources[count], sizes[count] = values[variables[i], 0], values[variables[i], 1]
                    count += 1
        if low <= variable < high:
            offset = (variable - low) * width
            place, length = target + offset, min(width, target_size - offset)
        elif count > 1:
            place, length = room, width
            room += width
        else:
            values[variable, 0], values[variable, 1] = sources[0], sizes[0]
            continue
        xor_row(place, length, sources, sizes, 0, count)
        values[variable, 0], values[variable, 1] = place, length


@kernel
def peel_in_order(packed: Array, cache: PlainPieces, wanted: tuple[int, int, int, int, int]) -> bool:
    """Go once through equations from `pack_equations`, and return whether that gives the whole wanted file.

    It does where each packet can be decoded as it comes, and then no index has to be built for this user alone. The
    file has `count` terms from `first` on, and its cached pieces must be in place at `target`.
    """
    (terms, addresses, lengths), (first, count, width, target, size) = cache, wanted
    known, lacking = np.zeros(count, np.bool_), count
    for entry in range(first_at_least(terms, first), first_at_least(terms, first + count)):
        known[terms[entry] - first], lacking = True, lacking - (not known[terms[entry] - first])
    sources, sizes, at, rows = np.empty(len(packed), np.int64), np.empty(len(packed), np.int64), 0, 0
    while at < len(packed) and lacking:
        if not rows:
            rows, at = packed[at], at + 2
            continue
        start, end, unknowns, piece = at + 3, at + 3 + packed[at + 2], 0, 0
        sources[0], sizes[0], at, rows, found = packed[at], packed[at + 1], end, rows - 1, 1
        for i in range(start, end):
            if first <= packed[i] < first + count and not known[packed[i] - first]:
                unknowns, piece = unknowns + 1, packed[i] - first
        for i in range(start, end if unknowns == 1 else start):
            if packed[i] == first + piece:
                continue
            offset, entry = (packed[i] - first) * width, first_at_least(terms, packed[i])
            if entry < len(terms) and terms[entry] == packed[i]:
                sources[found], sizes[found], found = addresses[entry], lengths[entry], found + 1
            elif first <= packed[i] < first + count and known[packed[i] - first]:
                sources[found], sizes[found], found = target + offset, min(width, size - offset), found + 1
        if unknowns == 1 and found == end - start:
            xor_row(target + piece * width, min(width, size - piece * width), sources, sizes, 0, found)
            known[piece], lacking = True, lacking - 1
    return not lacking


@kernel
def copy_held(terms: Array, addresses: Array, lengths: Array, first: int, count: int, width: int, target: int) -> int:
    """Copy the cached pieces among `first` to `first + count` into place, and count the distinct ones."""
    copied = 0
    for i in range(first_at_least(terms, first), first_at_least(terms, first + count)):
        copied += i == 0 or terms[i] != terms[i - 1]
        copy_bytes(target + (terms[i] - first) * width, addresses[i], lengths[i])
    return copied
