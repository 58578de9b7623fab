"""The caches and packets of one round, in the paper's notation."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from emulator.bit_rates import bit_rate_text
from emulator.cache_id import NONE, CacheId
from emulator.coding.erasure import PRODUCTS
from emulator.coding.grid import Grid
from emulator.coding.rows import Mixes, Plan, Rows
from emulator.kernels.arrays import Array, offsets
from emulator.request_table import RequestTable
from emulator.scheduling.rounds import Round
from emulator.schemes.base import BuiltScheme
from emulator.server.ledger import Explanation, PacketGroup, PacketLine
from emulator.wire.events import SERVER
from emulator.wire.signals import channel_of

MOST_USERS, MOST_LINES, _MOST_TERMS = 16, 3000, 3_000_000


def explain(
    scheme: BuiltScheme, planned: Round, sent: Sequence[Round], requests: RequestTable
) -> list[Explanation] | None:
    """Explain a planned round that went out as the rounds `sent`, or return None if it is too large to read."""
    asking, demands = requests.caches(planned.helped), requests.file[planned.helped]
    terms = sum(len(plan.xors.terms) for plan in planned.plans) + sum(len(g.sizes) * g.pieces for g in scheme.grids)
    if len(asking) > MOST_USERS or terms > _MOST_TERMS:
        return None
    caches = [scheme.contents(c) for c in asking]
    nodes = [scheme.contents(CacheId(p, NONE)) for p in scheme.node_places]
    layers = []
    for layer, grid in enumerate(scheme.grids):
        names = scheme.namer(layer, asking)(np.arange(len(grid.sizes) * grid.pieces))
        own = [
            _without_twins([contents[layer], *(nodes[node][layer] for node in scheme.read_by(cache))])
            for cache, contents in zip(asking, caches, strict=True)
        ]
        lines = _liner(grid, names, demands, own, merge=not scheme.one_file_each)
        parts = [
            part
            for title, plans, helped in _sendings(planned, sent, len(asking))
            for part in _parts(title, plans[layer], grid, lines, demands, np.isin(planned.helped, helped))
        ]
        # A decentralized cache reads best subfile by subfile.
        if not scheme.one_file_each:
            own = [
                Rows.plain(np.array(sorted(c.terms.tolist(), key=lambda t: (t // grid.pieces, names[t])))) for c in own
            ]
        kind = "Mirror" if scheme.reads is None else "Cache"
        stored = [PacketGroup(f"{kind} {node}", lines(each[layer])) for node, each in enumerate(nodes, 1)]
        layers.append(Explanation([lines(rows) for rows in own], parts, stored))
    count = sum(len(lines) for each in layers for lines in [*each.caches, *(part.lines for part in each.parts)])
    return layers if count <= MOST_LINES else None


def _without_twins(caches: Sequence[Rows]) -> Rows:
    return caches[0] if len(caches) == 1 else Rows.plain(np.unique(Rows.join(caches).terms))


def _sendings(planned: Round, sent: Sequence[Round], users: int) -> Iterator[tuple[str | None, list[Plan], Array]]:
    """Yield each sent round's title, plans and requests. A round that goes out as it was planned has no title."""
    for each in sent:
        sender, speed, _, _, onward = each.route
        if sender != SERVER:
            yield f"User {sender + 1} sends", each.plans, each.helped
        elif speed:
            yield f"At {bit_rate_text(speed)}", each.plans, each.helped
        elif onward:
            yield "The server sends to the mirrors", each.plans, each.helped[:0]
        else:
            yield None, each.plans, each.helped
        for hop in onward:
            yield f"Mirror {hop.mirror - users + 1} sends", hop.plans, hop.helped


def _parts(
    title: str | None, plan: Plan, grid: Grid, lines: Callable[[Rows], list[PacketLine]], demands: Array, is_for: Array
) -> list[PacketGroup]:
    runs = ((title, len(plan.xors)),) if title else plan.parts
    starts = offsets(np.array([count for _, count in runs], np.int64))
    parts = [
        PacketGroup(name, lines(plan.xors.take(np.arange(starts[i], starts[i + 1]))))
        for i, (name, _) in enumerate(runs)
    ]
    if plan.beams is not None:
        parts = [PacketGroup(part.title, _with_beams(part.lines, plan, len(demands))) for part in parts]
    if plan.mixes:
        name = f"{title}, as dense combinations" if title else "Dense combinations"
        parts.append(PacketGroup(f"{name} over GF(256)", _mix_lines(plan.mixes, grid, demands)))
    users = set((np.flatnonzero(is_for) + 1).tolist())
    return [
        PacketGroup(name, [line._replace(serves=tuple(user for user in line.serves if user in users)) for line in own])
        for name, own in parts
    ]


def _with_beams(lines: list[PacketLine], plan: Plan, users: int) -> list[PacketLine]:
    assert plan.beams is not None
    channels = np.stack([channel_of(user, plan.beams.shape[1]) for user in range(users)])
    found = []
    for line, (start, end) in zip(lines, pairwise(plan.xors.starts.tolist()), strict=False):
        gains = np.bitwise_xor.reduce(PRODUCTS[plan.beams[start:end, None], channels], axis=2)
        found.append(line._replace(passed=tuple(tuple((np.flatnonzero(own == 0) + 1).tolist()) for own in gains)))
    return found


def _liner(
    grid: Grid, names: list[str], demands: Array, caches: Sequence[Rows], merge: bool
) -> Callable[[Rows], list[PacketLine]]:
    """With `merge`, the packets that XOR the same subfiles, padding included, make one line."""
    held = [set(cache.terms[cache.starts[:-1][cache.counts == 1]].tolist()) for cache in caches]

    def lines(rows: Rows) -> list[PacketLine]:
        found: list[PacketLine] = []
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
            found.append(PacketLine(named, 1, size, serves))
        return sorted(found, key=lambda line: (len(line.terms), line.serves)) if merge else found

    return lines


def _mix_lines(mixes: Mixes, grid: Grid, demands: Array) -> list[PacketLine]:
    lengths = grid.packet_lengths(Plan(Rows.none(), mixes))
    first_term = mixes.inputs.starts[offsets(mixes.sizes)]
    first_packet = offsets(mixes.sizes - mixes.known)
    totals: dict[tuple[int, ...], list[int]] = {}
    for i in range(len(mixes.sizes)):
        files = np.unique(mixes.inputs.terms[first_term[i] : first_term[i + 1]] // grid.pieces)
        totals.setdefault(tuple(files.tolist()), []).extend(lengths[first_packet[i] : first_packet[i + 1]].tolist())
    return [
        PacketLine(
            tuple((file + 1, "*") for file in files),
            len(sizes),
            sum(sizes),
            tuple((np.flatnonzero(np.isin(demands, files)) + 1).tolist()),
        )
        for files, sizes in totals.items()
    ]
