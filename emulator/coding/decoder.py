"""The decoder rebuilds a file from a cache and the packets heard. It serves every scheme, and knows none."""

from collections.abc import Sequence

import numpy as np

from emulator.coding import peeling
from emulator.coding.coded import Coded
from emulator.coding.elimination import eliminate
from emulator.coding.grid import Grid
from emulator.coding.linear import Knowledge, sums_in
from emulator.coding.rows import Plan, Rows
from emulator.coding.system import XorSystem, pack_equations, stacked
from emulator.coding.unmixing import solve_dense
from emulator.coding.xor import weigh_rows
from emulator.kernels.arrays import Array
from emulator.kernels.jit import unnamed
from emulator.kernels.threads import address, scratch


class UndecodableError(Exception):
    """The cache and the packets do not determine `piece`, counted from 0."""

    def __init__(self, piece: int) -> None:
        super().__init__(piece)
        self.piece = piece


def decode(cache: Coded, heard: Sequence[Coded], file: int, out: Array) -> None:
    """Decode `file` into `out`, which must have the file's size."""
    grid = cache.grid
    count, width, target = grid.filled.item(file), grid.widths.item(file), address(out)
    plain, coded = cache.as_cache
    if peeling.copy_held(*plain, file * grid.pieces, count, width, target) == count:
        return
    if any(each.plan.xors.weights is not None for each in (cache, *heard)):
        _decode_weighted(cache, heard, file, out)
        return
    if len(heard) > 1 and coded is None:
        packed = np.concatenate([packets.equations for packets in heard])
        if peeling.peel_in_order(packed, unnamed(plain), (file * grid.pieces, count, width, target, len(out))):
            return
    unmixed = [found for packets in heard if packets.plan.mixes for found in solve_dense(packets, plain, file)]
    if len(heard) == 1 and not unmixed and coded is None:
        system = heard[0].system
    else:
        system = _own_system(cache, coded, heard, unmixed)
    held, entries, low = peeling.held_variables(plain.terms, system.files, grid.pieces, file)
    if low < 0:
        raise UndecodableError(int(np.setdiff1d(np.arange(count), plain[0] - file * grid.pieces)[0]))
    high = low + count
    steps, known, lacking = peeling.peel(unnamed(system.equations), unnamed(system.occurrences), held, low, high)
    equations, size = system.equations, system.size
    if lacking:
        rest, equations, size, undetermined = eliminate(system, known)
        if undetermined[low:high].any():
            raise UndecodableError(int(np.flatnonzero(undetermined[low:high])[0]))
        steps = np.concatenate([steps, rest])
    steps, rooms = peeling.prune(steps, equations.starts, equations.variables, size, low, high)
    room = address(scratch("pieces", rooms * width)) if rooms else 0
    cached = peeling.Cached(held, entries, plain.addresses, plain.lengths)
    destination = peeling.Destination(low, high, width, target, len(out), room)
    peeling.compute(steps, unnamed(equations), size, unnamed(cached), unnamed(destination))


def _decode_weighted(cache: Coded, heard: Sequence[Coded], file: int, out: Array) -> None:
    """Each piece is one weighted sum of cache entries and packets."""
    grid, (plain, _) = cache.grid, cache.as_cache
    known, count = Knowledge.of(cache.plan.xors, grid), grid.filled.item(file)
    sums = known.derive(Rows.join(sums_in(packets.plan) for packets in heard), file * grid.pieces, count)
    if not sums.counts.all():
        raise UndecodableError(int(sums.counts.argmin()))
    is_sum = cache.plan.xors.counts > 1
    addresses = np.concatenate([plain.addresses, *(each.addresses for each in heard), cache.addresses[is_sum]])
    lengths = np.concatenate([plain.lengths, *(each.lengths for each in heard), cache.lengths[is_sum]])
    sources = plain.terms.searchsorted(sums.terms) + np.maximum(sums.terms - len(known.held), 0)
    bounds = np.minimum(np.arange(count + 1) * grid.widths[file], len(out))
    weigh_rows(sums.starts, addresses[sources], lengths[sources], sums.each_weight, bounds, address(out))


def precompile_decoder() -> None:
    """Load the kernels that every decoding needs, while there is nothing else to do."""
    grid, out = Grid(np.array([2]), 2), np.empty(2, np.uint8)
    first, both = Rows.plain(np.array([0])), Rows.table(np.array([[0, 1]]))
    cache, packets = (Coded(Plan(rows), grid, np.frombuffer(bytes(1), np.uint8)) for rows in (first, both))
    decode(cache, [packets], 0, out)


def _own_system(
    cache: Coded, coded: Array | None, heard: Sequence[Coded], unmixed: Sequence[tuple[Rows, Array]]
) -> XorSystem:
    """Join the packets' equations with those that only this user has."""
    parts = [packets.equations for packets in heard] or [np.zeros(2, np.int64)]
    if coded is not None:
        entries = cache.plan.xors.take(coded)
        parts.insert(0, pack_equations(entries.starts, entries.terms, cache.addresses[coded], cache.lengths[coded]))
    for rows, values in unmixed:
        stride = values.shape[1]
        addresses = address(values) + np.arange(len(rows)) * stride
        parts.append(pack_equations(rows.starts, rows.terms, addresses, np.full(len(rows), stride)))
    return stacked(parts, cache.grid)
