"""The figures of a run in words, for the terminal and the HTML page alike."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

from emulator.bit_rates import speeds_in
from emulator.formulas.networks.registry import is_single_link
from emulator.formulas.registry import formula_of
from emulator.inputs.logs.alerts import ABOUT_THE_LOG, SEGMENT_LOG
from emulator.inputs.own_array import in_a_file, title_of
from emulator.report.units import printable, share_text, short_fraction, size_text, time_text
from emulator.results import standing
from emulator.results.standing import (
    HINDSIGHT,
    UNEARNED,
    Standing,
    is_by_coding,
    on_the_first_hop,
    spends,
    standing_of,
    standing_of_point,
)
from emulator.rivals.registry import RIVALS

if TYPE_CHECKING:
    from emulator.inputs.scenario import Scenario
    from emulator.results.result import Result
    from emulator.studies.tables import SweepTables

ADVANTAGE = (
    "The advantage is over the rival, the best cache without coding. Its traffic is counted, on the same requests."
)
BOUND = "The bound is the least that any scheme needs for the worst demands. Other demands can take less."


class Figure(NamedTuple):
    """A `Figure` is an amount of traffic, in files."""

    label: str
    files: Fraction
    remark: str = ""
    measured: bool = False


def short_titles(titles: Sequence[str]) -> list[str]:
    """In a figure or a table, an array goes by its file's name alone, unless two then look alike."""
    short = [PurePath(found[1]).name if (found := in_a_file(title)) else title for title in titles]
    return short if len(set(short)) == len(set(titles)) else list(titles)


def heading(result: "Result") -> str:
    return f"{system_text(result.scenario)}, F = {size_text(result.file_size)}"


def system_text(scenario: "Scenario") -> str:
    sizes = scenario.memory if isinstance(scenario.memory, tuple) else (scenario.memory,)
    memory = " to ".join(
        dict.fromkeys(short_fraction(size) or f"{float(size):.4g}" for size in (min(sizes), max(sizes)))
    )
    count = len(scenario.caches) if isinstance(scenario.caches, tuple) else scenario.caches
    where = "" if is_single_link(scenario.network) else f" on {scenario.network}"
    if scenario.mirror_memory is not None:
        memory += f" and {short_fraction(scenario.mirror_memory) or f'{float(scenario.mirror_memory):.4g}'} at a mirror"
    things = "titles" if scenario.segment else "files"
    return printable(
        f"{title_of(scenario.scheme)}{where}: N = {scenario.files:,} {things}, "
        f"K = {scenario.users:,} users{f' at {count:,} caches' if count else ''}, M = {memory}"
    )


def is_count(result: "Result") -> bool:
    return result.scenario.mode == "count"


def verdict(result: "Result") -> str:
    statuses = result.requests.statuses()
    good, remark = ("counted", "; nothing was decoded") if is_count(result) else ("verified", "")
    others = "".join(f", {statuses[each]:,} {each}" for each in ("left", "failed") if statuses[each])
    what = "viewings" if result.scenario.segment else "requests"
    return f"{statuses[good]:,} of {statuses.total():,} {what} {good}{others}{remark}"


def is_alert(note: str) -> bool:
    from emulator.results.result import OVERFULL, OVERLOAD, STALLS, WRONG_FORMULA

    return note.startswith((OVERFULL, OVERLOAD, STALLS, WRONG_FORMULA, *ABOUT_THE_LOG))


def alerts(result: "Result") -> list[str]:
    """Return the notes that must be read before the figures."""
    found = [printable(note) for note in result.notes if is_alert(note)]
    if result.partial:
        found.insert(0, "This report is partial: the run was cut off, and it has only what happened until then.")
    return found


def remarks(result: "Result") -> list[str]:
    return [note for note in map(printable, result.notes) if note not in alerts(result)]


def standing_of_run(result: "Result") -> Standing | None:
    from emulator.results.result import OVERFULL

    if result.advantage is None:
        return None
    most = max((each.delivered for each in result.rivals.values()), default=None)
    overfull = any(note.startswith(OVERFULL) for note in result.notes)
    is_rival, plain = result.rival == result.scenario.scheme, result.without_coding
    if result.by_airtime:
        by_coding = is_by_coding(result.airtime or 0.0, plain.airtime if plain else None)
    else:
        by_coding = is_by_coding(result.bytes.payload + result.bytes.header, plain.bytes if plain else None)
    needs_segment = any(note.startswith(SEGMENT_LOG) for note in result.notes)
    service = result.delivered, most, overfull
    return standing_of(float(result.advantage), *service, is_rival, by_coding, stalled_shares(result), needs_segment)


def stalled_shares(result: "Result") -> tuple[float, float]:
    """Return how much the viewers stall under the run and under its rival.

    No one knows how a gateway's players would fare under the rival, which is taken not to stall.
    """
    theirs = result.rivals[result.rival].playback if result.rival in result.rivals else None
    return result.playback.stalled if result.playback else 0.0, theirs.stalled if theirs else 0.0


def advantage(result: "Result") -> str | None:
    """Set the run against the best cache that does not code, in a sentence."""
    if result.rival is None:
        return None
    rival, found = f"{RIVALS[result.rival].title} ({result.rival}, counted)", standing_of_run(result)
    subject = "Coding" if formula_of(result.scenario.scheme).codes else "This scheme"
    share = float(result.advantage or 0)
    amount = f"{abs(share):.1%}" if abs(share) >= 0.001 else "under 0.1%"
    sends = f"with its headers, it {spends(amount, share > 0, result.by_airtime, result.scenario.network)} than {rival}"
    if result.rival == result.scenario.scheme:
        words = f"This scheme is itself the best rival: {RIVALS[result.rival].title}"
    elif found is None:
        words = f"{subject} loses: {rival} would send nothing{on_the_first_hop(result.scenario.network)}"
    elif found == "serves fewer":
        name = max(result.rivals, key=lambda name: result.rivals[name].delivered)
        shares = f"{result.delivered:.1%} of the requests, and {name} {result.rivals[name].delivered:.1%}"
        words = f"{subject} does not win: {sends}, but it delivers {shares}"
    elif found == "stalls more" and not result.scenario.segment:
        stalled = share_text(stalled_shares(result)[0])
        words = f"{subject} does not win: {sends}, but its players stall for {stalled} of the time"
    elif found == "stalls more":
        words = f"{subject} does not win: {sends}, but {standing.stalls_more(*stalled_shares(result), result.rival)}"
    elif found == "exceeds M":
        words = f"{subject} does not win: {sends}, but its caches hold more than M"
    elif found == "needs segment":
        words = f"{subject} does not win: {sends}, but {standing.NEEDS_SEGMENT}"
    elif found == "not by coding":
        words = f"{subject} does not win: {sends}, but {standing.not_by_coding(title_of(result.scenario.scheme))}"
    else:
        words = f"{subject} {'ties' if found == 'tie' else found}: {sends}"
    words += f", {HINDSIGHT}" * result.hindsight
    if result.playback:
        words += standing.stall_clause(result.playback.stalled) * (found != "stalls more")
    elif result.load and result.airtime:
        speed = (
            8 * result.bytes.wire / result.airtime if result.by_airtime else min(speeds_in(result.scenario.bandwidth))
        )
        words += standing.overload_clause(result.load.mean, result.load.peak, speed)
    return printable(f"{words}." + f" {standing.BY_AIRTIME}" * result.by_airtime)


def advantage_cell(row: dict[str, Any], found: Standing | None) -> str:
    if found in (None, "the rival itself", "tie"):
        return found or ""
    if found in UNEARNED or round(row["advantage_ci95"] or 0, 3) == 0:
        return f"{row['advantage']:+.1%} {found}"
    return f"{row['advantage']:+.1%} ± {row['advantage_ci95']:.1%} {found}"


def sweep_standing(result: "SweepTables", row: dict[str, Any]) -> Standing | None:
    return standing_of_point(row, row.get("scheme", result.scenario.get("scheme")))


def service_columns(result: "SweepTables") -> list[tuple[str, str, Callable[[float], str]]]:
    """Return each heading, field and format, for a sweep whose points differ in how they serve more than in bytes."""
    if any(row["stalled"] is not None for row in result.summary):
        return [("stalled", "stalled", share_text), ("rival's stalls", "rival_stalled", share_text)]
    if "bandwidth" in result.axes:
        return [("mean wait", "wait_mean", time_text), ("p95 wait", "wait_p95", time_text)]
    return []


def rates(result: "Result", most_rivals: int | None = None) -> list[Figure]:
    """List the rates to show. The uncoded caches are always among them, with the best of the other rivals."""
    rate, size = result.rate, result.file_size
    if rate.measured is None:
        return []
    worst = rate.worst_case if rate.worst_case != rate.theory else None
    rivals = {name: sent for name, sent in vars(result.baselines).items() if sent is not None}
    # These two mostly hold what uncoded caches do, so they get a row only where they are better.
    own, worth_a_row = result.without_coding, 0.999 * result.bytes.uncoded
    if rivals.get("knapsack", 0) >= worth_a_row and result.rival != "knapsack":
        rivals.pop("knapsack", None)
    rivals.pop("unicast", None)  # It has a row of its own.
    best = sorted(rivals, key=rivals.__getitem__)[:most_rivals]
    listed = [
        ("Counted payload" if is_count(result) else "Measured payload", rate.measured),
        ("Formula, these demands", rate.theory),
        ("Formula, worst demands", worst),
        ("Lower bound, worst demands", rate.lower_bound),
        *((f"{RIVALS[name].label}, counted", Fraction(rivals[name], size)) for name in best),
        (
            "Own caches, no XOR, counted",
            Fraction(own.bytes, size)
            if own and (result.online or own.bytes < worth_a_row) and not result.scenario.segment
            else None,
        ),
        ("Uncoded caches, multicast", Fraction(result.bytes.uncoded, size)),
        (
            RIVALS["unicast"].label if result.scenario.segment else "Uncoded caches, unicast",
            Fraction(result.bytes.unicast, size),
        ),
        ("Rows left out, on top of each", Fraction(result.bytes.tail, size) or None),
    ]
    return [Figure(label, files, measured=not i) for i, (label, files) in enumerate(listed) if files is not None]


def gap(result: "Result") -> list[Figure]:
    """List the steps from the formula to the wire, without those that are zero."""
    parts, rate = result.gap, result.rate
    if parts is None or rate.wire is None or rate.measured is None:
        return []
    steps = [Figure("Payload", rate.measured)]
    if rate.theory is not None and parts.finite_pieces is not None:
        cause = "random caches leave subfiles uneven" if parts.finite_pieces > 0 else "this delivery beats the formula"
        differs = Figure("Finite pieces", parts.finite_pieces, cause)
        if isinstance(result.scenario.scheme, type):
            differs = Figure("Formula's error", parts.finite_pieces, "the class's rate() differs from its packets")
        steps = [Figure("Formula", rate.theory), differs]
        rounded = Figure("Padding", parts.padding, "files do not cut into equal pieces")
        steps.append(
            rounded if parts.padding > 0 else Figure("Short pieces", parts.padding, "some files or pieces are shorter")
        )
    steps += [
        Figure("Headers", parts.headers, "packets say what they combine"),
        Figure("Repair", parts.repair, "repairing lost datagrams"),
    ]
    return [steps[0], *(step for step in steps[1:] if step.files), Figure("On the wire", rate.wire, measured=True)]
