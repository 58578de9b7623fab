"""The caches and packets of one round, in the paper's notation, and how each user decodes from them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emulator.bit_rates import bit_rate_text
from emulator.cache_id import NONE, CacheId
from emulator.coding.grid import Grid
from emulator.coding.rows import Mixes, Plan, Rows
from emulator.kernels.arrays import Array, offsets
from emulator.request_table import RequestTable
from emulator.scheduling.reception import Sending, entries_at_hand, knowledge_in, sendings_of, sums_heard
from emulator.scheduling.rounds import Round
from emulator.schemes.base import BuiltScheme
from emulator.server.ledger import ANY_PIECES, Derivation, Explanation, PacketGroup, PacketLine
from emulator.wire.events import SERVER

MOST_USERS, MOST_LINES, _MOST_TERMS = 16, 3000, 3_000_000


class _Notation(NamedTuple):
    """`names` has each term's name. With `merges`, the rows that XOR the same subfiles make one line."""

    grid: Grid
    names: list[str]
    merges: bool

    def piece(self, term: int) -> tuple[int, str]:
        return term // self.grid.pieces + 1, self.names[term]

    def add_rows(self, rows: Rows, lines: list[PacketLine]) -> list[int]:
        """Add the rows to `lines`, and return each one's position there. Padding may leave a subfile out of a row."""
        positions, first, terms = [], len(lines), rows.terms.tolist()
        for (start, end), size in zip(
            pairwise(rows.starts.tolist()), self.grid.row_lengths(rows).tolist(), strict=True
        ):
            named = tuple(map(self.piece, terms[start:end]))
            if self.merges and len(lines) > first and set(named) <= set(lines[-1].terms):
                lines[-1] = lines[-1]._replace(packets=lines[-1].packets + 1, size=lines[-1].size + size)
            elif len(lines) > MOST_LINES:
                break
            else:
                weights = () if rows.weights is None else tuple(rows.weights[start:end].tolist())
                lines.append(PacketLine(named, 1, size, (), weights=weights))
            positions.append(len(lines) - 1)
        return positions

    def add_mixes(self, mixes: Mixes, lines: list[PacketLine]) -> list[int]:
        """Do the same for dense combinations, with a line for all those of the same files."""
        lengths, by_files, positions = self.grid.packet_lengths(Plan(Rows.none(), mixes)), {}, list[int]()
        spans = pairwise(mixes.inputs.starts[offsets(mixes.sizes)].tolist())
        for (start, end), sent in zip(spans, (mixes.sizes - mixes.known).tolist(), strict=True):
            files = tuple(np.unique(mixes.inputs.terms[start:end] // self.grid.pieces).tolist())
            if files not in by_files:
                by_files[files] = len(lines)
                lines.append(PacketLine(tuple((file + 1, ANY_PIECES) for file in files), 0, 0, ()))
            line, size = lines[at := by_files[files]], int(lengths[len(positions) :][:sent].sum())
            lines[at] = line._replace(packets=line.packets + sent, size=line.size + size)
            positions += [at] * sent
        return positions

    def of_cache(self, entries: Rows) -> tuple[Rows, list[PacketLine], list[int]]:
        """Return the entries as they are listed, their lines, and each one's line. Subfiles are kept together."""
        if self.merges:
            entries = Rows.plain(np.array(sorted(entries.terms.tolist(), key=self.piece), np.int64))
        lines: list[PacketLine] = []
        return entries, lines, self.add_rows(entries, lines)


class _Layer:
    """A `_Layer` lists one layer's caches and packets. `explained` then works out how each user decodes."""

    def __init__(self, notation: _Notation, caches: Sequence[Rows], sendings: Sequence[Sending], layer: int) -> None:
        self.notation, self._caches = notation, [notation.of_cache(entries) for entries in caches]
        self._lines, self._parts = list[PacketLine](), list[tuple[str, range]]()
        # This has each sending's plan, the requests that hear it, and each packet's line.
        self._sent = [(each.plans[layer], each.helped, self._add(each, each.plans[layer])) for each in sendings]

    def __len__(self) -> int:
        return len(self._lines) + sum(len(lines) for _, lines, _ in self._caches)

    def _add(self, sending: Sending, plan: Plan) -> list[int]:
        title, positions = _title(sending, len(self._caches)), list[int]()
        for name, count in ((title, len(plan.xors)),) if title else plan.parts:
            first = len(self._lines)
            positions += self.notation.add_rows(plan.xors.take(len(positions) + np.arange(count)), self._lines)
            self._parts.append((name, range(first, len(self._lines))))
        if plan.beams is not None:
            gains = np.stack([sums_heard(plan, user).each_weight for user in range(len(self._caches))], axis=1)
            for at, (start, end) in zip(positions, pairwise(plan.xors.starts.tolist()), strict=False):
                passed = tuple(tuple((np.flatnonzero(own == 0) + 1).tolist()) for own in gains[start:end])
                self._lines[at] = self._lines[at]._replace(passed=passed)
        if plan.mixes:
            first, name = len(self._lines), f"{title}, as dense combinations" if title else "Dense combinations"
            positions += self.notation.add_mixes(plan.mixes, self._lines)
            self._parts.append((f"{name} over GF(256)", range(first, len(self._lines))))
        return positions

    def explained(self, serials: Array, demands: Array, nodes: Sequence[PacketGroup]) -> Explanation:
        """A packet serves those who decode from it."""
        found = [
            self._derivations(user, *asked) for user, asked in enumerate(zip(serials, demands.tolist(), strict=True))
        ]
        used = [{at for each in own for at in each.packets} for own in found]
        lines = [
            line._replace(serves=tuple(user for user, own in enumerate(used, 1) if at in own))
            for at, line in enumerate(self._lines)
        ]
        # Only lines of subfiles are sorted, and those have no weights that would have to move along.
        key = (lambda at: (len(lines[at].terms), lines[at].serves)) if self.notation.merges else int
        parts = [(name, sorted(own, key=key)) for name, own in self._parts]
        numbers = {at: number for number, at in enumerate((at for _, own in parts for at in own), 1)}
        return Explanation(
            [own for _, own, _ in self._caches],
            [PacketGroup(name, [lines[at] for at in own]) for name, own in parts],
            nodes,
            [
                [each._replace(packets=tuple(sorted(map(numbers.__getitem__, each.packets)))) for each in own]
                for own in found
            ],
        )

    def _derivations(self, user: int, serial: int, file: int) -> list[Derivation]:
        """The packets of these are still positions in `_lines`."""
        (entries, _, entry_lines), grid = self._caches[user], self.notation.grid
        heard = [(plan, positions) for plan, helped, positions in self._sent if serial in helped]
        known, is_plain, first = knowledge_in(entries, grid), entries.counts == 1, file * grid.pieces
        rows, row_lines = (
            Rows.join(sums_heard(plan, user) for plan, _ in heard),
            np.array([at for _, own in heard for at in own], np.int64),
        )
        if self.notation.merges:
            # Padding can leave a piece alone at the end of a line that is for others. So a line's rows rank together.
            unknowns = np.zeros(len(self._lines), np.int64)
            np.maximum.at(unknowns, row_lines, rows.count(~known.held[rows.terms]))
            order = np.argsort(unknowns[row_lines], kind="stable")
            rows, row_lines = rows.take(order), row_lines[order]
        sums = known.derive(rows, first, grid.pieces, in_order=self.notation.merges)
        # A source is a packet's line, or after those an entry's. An empty piece is none.
        of_entries, of_terms = len(self._lines) + np.array(entry_lines, np.int64), np.full(len(known.held), NONE)
        of_terms[entries.plain_terms] = of_entries[is_plain]
        sources = np.concatenate([of_terms, row_lines, of_entries[~is_plain]])
        sums = Rows(sums.starts, sources[sums.terms], sums.weights).keep_terms(sources[sums.terms] != NONE)
        by_name: dict[tuple[int, str], list[int]] = {}
        for piece in np.flatnonzero(~known.held[first : first + grid.pieces]).tolist():
            by_name.setdefault(self.notation.piece(first + piece), []).append(piece)
        names = sorted(by_name, key=lambda name: (len(name[1]), name)) if self.notation.merges else by_name
        return [self._derivation(name, sums.take(np.array(by_name[name]))) for name in names]

    def _derivation(self, name: tuple[int, str], sums: Rows) -> Derivation:
        """`sums` has the sources of each piece of this name. They read as one sum if one piece takes them all."""
        if not sums.counts.all():
            return Derivation(name, (), (), ())
        used, where = np.unique(sums.terms, return_index=True)
        lines, entries = used[used < len(self._lines)].tolist(), used[used >= len(self._lines)] - len(self._lines)
        is_sum = len(used) == sums.counts.max() and all(self._lines[at].is_spelled_out for at in lines)
        weights = tuple(sums.each_weight[where].tolist()) if is_sum else ()
        return Derivation(name, tuple(lines), tuple((entries + 1).tolist()), weights)


def explain(
    scheme: BuiltScheme, planned: Round, sent: Sequence[Round], requests: RequestTable
) -> list[Explanation] | None:
    """Explain a planned round that went out as the rounds `sent`, or return None if it is too large to read."""
    asking, demands = requests.caches(planned.helped), requests.file[planned.helped]
    terms = sum(map(_terms_in, planned.plans)) + sum(len(grid.sizes) * grid.pieces for grid in scheme.grids)
    if len(asking) > MOST_USERS or terms > _MOST_TERMS:
        return None
    caches, sendings, layers = [entries_at_hand(scheme, cache) for cache in asking], list(sendings_of(sent)), []
    for layer, grid in enumerate(scheme.grids):
        names = scheme.namer(layer, asking)(np.arange(len(grid.sizes) * grid.pieces))
        notation = _Notation(grid, names, merges=not scheme.one_file_each)
        layers.append(_Layer(notation, [own[layer] for own in caches], sendings, layer))
    if sum(map(len, layers)) > MOST_LINES:
        return None
    nodes, kind = (
        [scheme.contents(CacheId(p, NONE)) for p in scheme.node_places],
        "Cache" if scheme.reads is not None else "Mirror",
    )
    return [
        each.explained(
            planned.helped,
            demands,
            [PacketGroup(f"{kind} {node}", each.notation.of_cache(own[layer])[1]) for node, own in enumerate(nodes, 1)],
        )
        for layer, each in enumerate(layers)
    ]


def _terms_in(plan: Plan) -> int:
    return len(plan.xors.terms) + (int((plan.mixes.sizes - plan.mixes.known) @ plan.mixes.known) if plan.mixes else 0)


def _title(sending: Sending, users: int) -> str | None:
    """A round that goes out as it was planned has no title."""
    sender, speed, _, _, onward = sending.route
    if sending.mirror is not None:
        return f"Mirror {sending.mirror - users + 1} sends"
    if sender != SERVER:
        return f"User {sender + 1} sends"
    return f"At {bit_rate_text(speed)}" if speed else "The server sends to the mirrors" if onward else None
