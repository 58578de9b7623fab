"""When each segment goes. This one loop serves every scheme and every rival, so all stall by the same rule.

The server decides at every tick, and when a viewer starts. It gives the link only what can start before the next tick,
the earliest deadline first, so nothing urgent waits behind a long queue.

An uncoded segment goes at the last safe moment: ahead of its deadline by the time that the link needs for one segment
of everyone's. All who are watching its title and lack it keep it, however far behind they are. That is stream merging.
Say two viewers start a title 10 s apart. The second keeps all that is sent for the first from then on, and needs only
the first 10 s for itself. As the link fills up, segments go earlier, until the viewers' buffers are full.

A coded round is planned elsewhere, and handed over in parts. They go whenever no uncoded segment is more urgent.
"""

import heapq
from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.borrowed import Borrowed
from emulator.kernels.jit import helper, inner, kernel
from emulator.schemes.titles.shelves import Shelves, overhear
from emulator.wire.segments import compiled_round_header

# The server's times are whole microseconds, so a count and a run agree on which of two comes first.
MICROSECONDS = 1_000_000
NEVER, NO_ONE = 1 << 62, -1
# These say why the kernel has returned.
CAUGHT_UP, PAUSED, ROUND_IS_DUE = range(3)
# In the listed frames, this stands in place of a segment for the next part of the coded round.
PART = -1
# From this share of the link on, segments go earlier.
_BUSY = 0.8
_MOST_FIGURES = 1 << 18

# A viewing begins with segment `first`, and `next` is the first that is not yet on its way. Those from `coded_from` on
# are left to the coded rounds. Once `next` reaches `pause_at`, the kernel returns to tell its caller, and decides
# nothing by that.
_WHOLE_NUMBERS = ("serial", "title", "place", "first", "next", "coded_from", "pause_at", "neighbour", "planned_as")
VIEWER = np.dtype([("origin", np.float64), *((name, np.int64) for name in _WHOLE_NUMBERS)])
# The link is free at `free_at`, and the caches have their latest `version` at `updated_at`. The coded round that is
# under way has so many `members` and `parts`, must arrive by its `deadline`, and takes `airtime` seconds.
# Uncoded segments last went `lead` seconds before their deadlines.
STATE = np.dtype(
    [
        *((name, np.float64) for name in ("free_at", "updated_at", "round_at", "deadline", "airtime", "lead")),
        *((name, np.int64) for name in ("next", "viewers", "decisions", "version", "part", "parts", "members")),
    ]
)
# Each frame is offered to the link `at` some time, and is on it from `start` to `end`.
FRAME = np.dtype([(name, np.float64) for name in ("at", "start", "end", "payload", "header")])


class Rule(NamedTuple):
    """`tick` is in microseconds. Segments go `guard` seconds earlier still, to leave time for repair."""

    segment: float
    buffer: float
    bandwidth: float
    delay: float
    guard: float
    tick: int
    segment_size: int
    merges: bool
    pays_headers: bool
    follows: bool
    lists_frames: bool


class Timetable(Borrowed):
    rule: Rule
    state: Array
    viewers: Array  # [seat]
    present: Array  # This has the seats that are taken, in the order of their viewers' starts.
    arrivals: Array  # This has when each segment reaches each seat, or infinity.
    firsts: Array  # [title]
    sizes: Array  # [title]
    first_viewer: Array  # This has each title's first seat. The others follow by `neighbour`.
    wanted_by: Array  # This counts the viewers who lack each segment.
    seen_in: Array  # This has the decision that last looked at each segment.
    parts: Array  # Each row has a part's payload and header.
    members: Array  # Each row has a seat, its serial, and the index of its segment.
    shelves: Shelves


@kernel
def play(table: Timetable, until: int) -> tuple[int, Array, Array]:
    """Make the decisions up to this microsecond. Return why it stopped, the figures of `FRAME`, and the frames.

    A listed frame is its segment, the version, and then its listeners and its orders, each after their length.
    """
    state, figures, listed, outcome = table.state[0], [0.0 for _ in range(0)], [0 for _ in range(0)], CAUGHT_UP
    while outcome == CAUGHT_UP and state["next"] <= until:
        if state["part"] == state["parts"] and state["next"] / MICROSECONDS >= state["round_at"]:
            outcome = ROUND_IS_DUE
        elif _decide(table, figures, listed) or len(figures) > _MOST_FIGURES:
            outcome = PAUSED
    return outcome, np.array(figures), np.array(listed)


@inner
def _decide(table: Timetable, figures: list[float], listed: list[int]) -> bool:
    """Give the link what it should start before the next tick, and say whether a viewer has reached its `pause_at`."""
    state, rule, pauses = table.state[0], table.rule, False
    now, tick = state["next"] / MICROSECONDS, (state["next"] // rule.tick + 1) * rule.tick
    lead, earliest = _lead(table, now)
    state["lead"] = lead
    jobs = [(0.0, 0, 0) for _ in range(0)]
    for position in range(state["viewers"] if state["free_at"] < tick / MICROSECONDS else 0):
        viewer = table.viewers[table.present[position]]
        if _uncoded_due(table, viewer) <= now + lead:
            jobs.append((_uncoded_due(table, viewer), position, viewer["next"]))
    heapq.heapify(jobs)
    had_round = state["part"] < state["parts"]
    while state["free_at"] < tick / MICROSECONDS and (len(jobs) or state["part"] < state["parts"]):
        if state["part"] < state["parts"] and not (len(jobs) and jobs[0][0] <= state["deadline"]):
            pauses |= _send_part(table, now, figures, listed)
            continue
        _, position, index = heapq.heappop(jobs)
        viewer = table.viewers[table.present[position]]
        if viewer["next"] == index:
            pauses |= _send_segment(table, table.present[position], now, figures, listed)
        if _uncoded_due(table, viewer) <= now + lead:
            heapq.heappush(jobs, (_uncoded_due(table, viewer), position, viewer["next"]))
    if had_round and state["part"] == state["parts"] and now >= state["round_at"]:
        state["next"] += 1  # The next round is late already, and the link must not stand idle until the tick.
    elif earliest == np.inf and state["part"] == state["parts"]:
        state["next"] = NEVER
    else:
        idle_until = max(earliest - rule.buffer, state["free_at"]) if earliest < np.inf else 0.0
        state["next"] = max(tick, int(idle_until * MICROSECONDS) // rule.tick * rule.tick)
    return pauses


@helper
def _lead(table: Timetable, now: float) -> tuple[float, float]:
    """Return how long before its deadline an uncoded segment must go, and the earliest deadline of any segment."""
    state, rule, streams, earliest = table.state[0], table.rule, 0, np.inf
    state["decisions"] += 1
    for position in range(state["viewers"]):
        viewer = table.viewers[table.present[position]]
        segment = table.firsts[viewer["title"]] + viewer["next"]
        if segment < table.firsts[viewer["title"] + 1]:
            due = viewer["origin"] + viewer["next"] * rule.segment
            earliest = min(earliest, due)
            if due <= now + rule.buffer and viewer["next"] < viewer["coded_from"]:
                if not rule.merges or table.seen_in[segment] != state["decisions"]:
                    streams += _size(table, viewer["title"], viewer["next"])
                table.seen_in[segment] = state["decisions"]
    airtime = 8 * streams / rule.bandwidth
    reserve = rule.buffer * max(0.0, (airtime + state["airtime"]) / rule.segment - _BUSY) / (1 - _BUSY)
    # A segment may just miss this tick, and then find a part of a coded round on the link.
    waits = (1 + (state["airtime"] > 0)) * rule.tick / MICROSECONDS
    return min(rule.buffer, 1.01 * airtime + reserve + waits + rule.delay + rule.guard), earliest


@helper
def _uncoded_due(table: Timetable, viewer: Array) -> float:
    count = table.firsts[viewer["title"] + 1] - table.firsts[viewer["title"]]
    is_uncoded = viewer["next"] < min(count, viewer["coded_from"])
    return float(viewer["origin"] + viewer["next"] * table.rule.segment) if is_uncoded else np.inf


@helper
def _size(table: Timetable, title: int, index: int) -> int:
    return int(min(table.rule.segment_size, table.sizes[title] - index * table.rule.segment_size))


@inner
def _send_segment(table: Timetable, seat: int, now: float, figures: list[float], listed: list[int]) -> bool:
    state, rule, title, index = table.state[0], table.rule, table.viewers[seat]["title"], table.viewers[seat]["next"]
    hearers, orders, other = [seat for _ in range(0)], [0 for _ in range(0)], table.first_viewer[title]
    while other != NO_ONE:
        if table.arrivals[other, index] == np.inf and (rule.merges or other == seat):
            hearers.append(other)
        other = table.viewers[other]["neighbour"]
    if rule.follows:
        overhear(table.shelves, table.firsts[title] + index, orders)
    header = compiled_round_header(len(hearers), len(orders) // 3, 0) * rule.pays_headers
    arrival, pauses = _occupy(table, now, _size(table, title, index), header, figures), False
    if len(orders):
        state["version"], state["updated_at"] = state["version"] + 1, arrival
    if rule.lists_frames:
        for number in (table.firsts[title] + index, state["version"], len(hearers)):
            listed.append(number)
        for hearer in hearers:
            listed.append(table.viewers[hearer]["serial"])
        listed.append(len(orders))
        for number in orders:
            listed.append(number)
    for hearer in hearers:
        pauses |= _deliver(table, hearer, index, arrival)
    return pauses


@inner
def _send_part(table: Timetable, now: float, figures: list[float], listed: list[int]) -> bool:
    state, pauses = table.state[0], False
    arrival = _occupy(table, now, table.parts[state["part"], 0], table.parts[state["part"], 1], figures)
    if table.rule.lists_frames:
        listed.append(PART)
    state["part"] += 1
    for member in range(state["members"] if state["part"] == state["parts"] else 0):
        seat, serial, index = table.members[member, 0], table.members[member, 1], table.members[member, 2]
        if table.viewers[seat]["serial"] == serial and table.arrivals[seat, index] == np.inf:
            pauses |= _deliver(table, seat, index, arrival)
    return pauses


@inner
def _occupy(table: Timetable, now: float, payload: int, header: int, figures: list[float]) -> float:
    """Queue a frame as the link does, and return when it will have arrived."""
    state = table.state[0]
    start = max(state["free_at"], now)
    state["free_at"] = start + 8 * (payload + header) / table.rule.bandwidth
    for figure in (now, start, state["free_at"], float(payload), float(header)):
        figures.append(figure)
    return float(state["free_at"] + table.rule.delay)


@helper
def _deliver(table: Timetable, seat: int, index: int, arrival: float) -> bool:
    """A segment that comes after its deadline moves the viewer's origin."""
    viewer, first = table.viewers[seat], table.firsts[table.viewers[seat]["title"]]
    table.arrivals[seat, index] = arrival
    table.wanted_by[first + index] -= 1
    while first + viewer["next"] < table.firsts[viewer["title"] + 1] and table.arrivals[seat, viewer["next"]] < np.inf:
        late = table.arrivals[seat, viewer["next"]] - viewer["next"] * table.rule.segment
        viewer["origin"], viewer["next"] = max(viewer["origin"], late), viewer["next"] + 1
    return bool(viewer["next"] >= viewer["pause_at"])
