"""Coded rounds: one for each segment's time, with the next segment of everyone whose cache has a share of it.

Say segments are 4 s long, and three viewers need their next at 20, 21 and 23 s. A round goes just in time for the
first, and codes all three together, since the others' segments fit in their buffers. The next round goes 4 s later. So
everyone is coded with everyone, and no one waits.
"""

from math import ceil
from typing import NamedTuple

import numpy as np

from emulator.coding.rows import Rows
from emulator.kernels.arrays import Array
from emulator.scheduling.viewers.standing_plan import NOT_PLANNED, Packets, StandingPlan
from emulator.scheduling.viewers.timetable import MICROSECONDS, NEVER, Timetable
from emulator.schemes.titles.caches import TitleCaches
from emulator.schemes.titles.packets import Wants
from emulator.video import Video
from emulator.wire.segments import Contents, bits_of_a_term, round_header

# One more coded viewer costs about this much of what the average one does.
_MARGINAL = 0.8
_MOST_PARTS = 64


class CodedRound(NamedTuple):
    """Part p has the packets from `cuts[p]` to `cuts[p + 1]`. `sizes` has each part's payload and header."""

    members: Array
    segments: Array
    version: int
    packets: Packets
    cuts: Array
    sizes: Array

    def part(self, part: int) -> Contents:
        rows, (first, end) = self.packets.rows, self.cuts[part : part + 2]
        own = Rows(rows.starts[first : end + 1] - rows.starts[first], rows.terms[rows.starts[first] : rows.starts[end]])
        return Contents(self.members[:, 1], self.segments, self.version, own, part=part, parts=len(self.sizes))


class CodedRounds:
    def __init__(self, caches: TitleCaches, video: Video) -> None:
        self._caches, self._video, self._lead = caches, video, video.segment / 2
        self._plan, self._in_use = StandingPlan(caches.segments), np.zeros(0, np.int64)
        self._full_counts = caches.segments.title_sizes // caches.segments.size
        self._next_deadline = -np.inf
        # This counts the bytes that the members lacked, less those that were sent.
        self.saved = self.packets = 0

    def first_in_time(self, origins: Array, now: float) -> Array:
        """Return the index of each viewer's first segment that can join the rounds without hurrying them."""
        earliest = max(self._next_deadline, now + self._lead)
        return np.maximum(np.ceil((earliest - origins) / self._video.segment), 0).astype(np.int64)

    def next_round(self, table: Timetable) -> CodedRound | None:
        """Settle whose segments are left to the rounds and when to look again, and return a round if one is due."""
        state, viewers, segment = table.state[0], table.viewers, self._video.segment
        now, seats = state["next"] / MICROSECONDS, table.present[: state["viewers"]]
        table.shelves.in_use[self._in_use] = False
        own = viewers[seats]
        indices = np.where(own["coded_from"] == NEVER, self.first_in_time(own["origin"], now), own["coded_from"])
        indices = np.minimum(np.maximum(indices, own["next"]), table.arrivals.shape[1] - 2)
        indices += table.arrivals[seats, indices] < np.inf
        codable = self._codable(table, seats, own, indices)
        viewers["coded_from"][seats] = NEVER
        viewers["coded_from"][seats[codable]] = indices[codable]
        dues = own["origin"][codable] + indices[codable] * segment
        deadline = dues.min(initial=np.inf)
        self._lead = self._lead_for(table, int((dues < deadline + segment).sum()))
        if deadline - self._lead > now:
            state["round_at"] = min(deadline - self._lead, now + segment)
            state["airtime"] *= deadline - self._lead < now + segment
            return None
        is_member = (dues < deadline + segment - 1e-6) & (dues <= now + self._video.buffer)
        self._next_deadline = min(deadline + segment, dues[~is_member].min(initial=np.inf))
        state["deadline"], state["round_at"] = deadline, self._next_deadline - self._lead
        members = codable[is_member]
        return self._round_for(table, seats[members], own[members], indices[members])

    def _lead_for(self, table: Timetable, members: int) -> float:
        """A round goes as long before its deadline as an uncoded segment would, and ample time for itself sooner."""
        rule, video, tick = table.rule, self._video, table.rule.tick / MICROSECONDS
        airtime = 8 * members * min(1.0, 2 * self._plan.cost) * rule.segment_size / rule.bandwidth
        uncoded = max(table.state["lead"].item(), tick + rule.delay + rule.guard)
        return float(min(uncoded + 1.5 * airtime + tick, max(video.buffer / 2, video.buffer - video.segment)))

    def _codable(self, table: Timetable, seats: Array, own: Array, indices: Array) -> Array:
        """A segment goes whole if the caches should gain from it, or if so many lack it that merging is cheaper."""
        shelves, pieces = table.shelves, self._caches.segments.pieces
        rows = np.flatnonzero((indices < self._full_counts[own["title"]]) & (table.arrivals[seats, indices] == np.inf))
        segments, kinds = table.firsts[own["title"][rows]] + indices[rows], self._caches.kinds[own["place"][rows]]
        levels, lacking = shelves.levels[kinds, segments], table.wanted_by[segments]
        cost = np.minimum(_MARGINAL * self._plan.cost, 1 - levels / pieces)
        is_codable = (levels > 0) & (levels < pieces) & (lacking * cost < 1)
        if table.rule.follows:
            blocks = self._caches.room.blocks.at(segments)
            wanted = shelves.wanted[kinds, blocks] * (segments < shelves.ends[kinds, blocks])
            is_codable &= wanted < np.minimum(2 * levels, pieces)
        return np.asarray(rows[is_codable])

    def _round_for(self, table: Timetable, seats: Array, own: Array, indices: Array) -> CodedRound:
        layout, rule, places, titles = self._caches.segments, table.rule, own["place"].copy(), own["title"].copy()
        segments = self._in_use = table.firsts[titles] + indices
        table.shelves.in_use[segments] = True
        wants = Wants(places, self._caches.kinds[places], titles, table.shelves.levels[:, segments])
        packets, planned_as = self._plan.serve(wants, own["planned_as"])
        table.viewers["planned_as"] = NOT_PLANNED
        table.viewers["planned_as"][seats] = planned_as
        payload, count = packets.bounds.item(-1), len(packets.rows)
        held = int(wants.levels[wants.kinds, np.arange(len(seats))].sum(dtype=np.int64))
        self.saved += max(0, len(seats) * layout.size - held * layout.width - payload)
        self.packets += count
        # No part takes longer than a tick, so a viewer who starts meanwhile is not kept waiting.
        airtime = table.state["airtime"][0] = 8 * payload / rule.bandwidth
        parts = min(ceil(airtime * MICROSECONDS / rule.tick), count, _MOST_PARTS)
        cuts, term_bits = np.arange(parts + 1) * count // parts, bits_of_a_term(len(seats), layout.pieces)
        headers = [
            round_header(len(seats), 0, terms * term_bits) for terms in np.diff(packets.rows.starts[cuts]).tolist()
        ]
        sizes = np.stack([np.diff(packets.bounds[cuts]), headers], axis=1)
        members = np.stack([seats, own["serial"], indices], axis=1)
        return CodedRound(members, segments, int(table.state["version"][0]), packets, cuts, sizes)
