"""The caches and packets of one round, in the paper's notation."""

from collections.abc import Callable, Sequence

import numpy as np

from emulator.cache_id import CacheIds
from emulator.coding.grid import Grid
from emulator.coding.rows import Array, Mixes, Plan, Rows, offsets
from emulator.protocol.ledger import Explanation, Line, Part
from emulator.schemes.base import BuiltScheme

MOST_USERS, MOST_LINES, _MOST_TERMS = 16, 3000, 3_000_000


def explain(scheme: BuiltScheme, plans: Sequence[Plan], asking: CacheIds, demands: Array) -> list[Explanation] | None:
    """None if the system is too large to read."""
    terms = sum(len(plan.xors.terms) for plan in plans) + sum(len(g.sizes) * g.pieces for g in scheme.grids)
    if len(asking) > MOST_USERS or terms > _MOST_TERMS:
        return None
    caches = [scheme.contents(cache) for cache in asking]
    layers = []
    for layer, (plan, grid) in enumerate(zip(plans, scheme.grids, strict=True)):
        names = scheme.namer(layer, asking)(np.arange(len(grid.sizes) * grid.pieces))
        own = [cache[layer] for cache in caches]
        lines = _liner(grid, names, demands, own, merge=not scheme.one_file_each)
        starts = offsets(np.array([count for _, count in plan.parts], np.int64))
        parts = [
            Part(title, lines(plan.xors.take(np.arange(starts[i], starts[i + 1]))))
            for i, (title, _) in enumerate(plan.parts)
        ]
        if plan.mixes:
            parts.append(Part("Dense combinations over GF(256)", _mix_lines(plan.mixes, grid, demands)))
        # A decentralized cache reads best subfile by subfile.
        if not scheme.one_file_each:
            own = [
                Rows.plain(np.array(sorted(c.terms.tolist(), key=lambda t: (t // grid.pieces, names[t])))) for c in own
            ]
        layers.append(Explanation([lines(rows) for rows in own], parts))
    count = sum(len(lines) for each in layers for lines in [*each.caches, *(part.lines for part in each.parts)])
    return layers if count <= MOST_LINES else None


def _liner(
    grid: Grid, names: list[str], demands: Array, caches: Sequence[Rows], merge: bool
) -> Callable[[Rows], list[Line]]:
    """With `merge`, the packets that XOR the same subfiles, padding included, make one line."""
    held = [set(cache.terms[cache.starts[:-1][cache.counts == 1]].tolist()) for cache in caches]

    def lines(rows: Rows) -> list[Line]:
        found: list[Line] = []
        terms, starts = rows.terms.tolist(), rows.starts.tolist()
        for row, size in enumerate(grid.row_lengths(rows).tolist()):
            own = terms[starts[row] : starts[row + 1]]
            named = tuple((term // grid.pieces + 1, names[term]) for term in own)
            if merge and found and set(named) <= set(found[-1].terms):
                found[-1] = found[-1]._replace(packets=found[-1].packets + 1, size=found[-1].size + size)
                continue
            if len(found) > MOST_LINES:
                break
            serves = tuple(
                user + 1
                for user, file in enumerate(demands.tolist())
                if any(term // grid.pieces == file and term not in held[user] for term in own)
            )
            found.append(Line(named, 1, size, serves))
        return sorted(found, key=lambda line: (len(line.terms), line.serves)) if merge else found

    return lines


def _mix_lines(mixes: Mixes, grid: Grid, demands: Array) -> list[Line]:
    lengths = grid.packet_lengths(Plan(Rows.none(), mixes))
    first_term = mixes.inputs.starts[offsets(mixes.sizes)]
    first_packet = offsets(mixes.sizes - mixes.known)
    totals: dict[tuple[int, ...], list[int]] = {}
    for i in range(len(mixes.sizes)):
        files = np.unique(mixes.inputs.terms[first_term[i] : first_term[i + 1]] // grid.pieces)
        totals.setdefault(tuple(files.tolist()), []).extend(lengths[first_packet[i] : first_packet[i + 1]].tolist())
    return [
        Line(
            tuple((file + 1, "*") for file in files),
            len(sizes),
            sum(sizes),
            tuple((np.flatnonzero(np.isin(demands, files)) + 1).tolist()),
        )
        for files, sizes in totals.items()
    ]
