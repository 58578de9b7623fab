"""The figures of a run in words, for the terminal and the HTML page alike."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

from emulator.bit_rates import bit_rate_text, speeds_in
from emulator.errors import counted, some_of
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
    from emulator.results.result import LinkFigures, Result
    from emulator.server.ledger import PacketLine
    from emulator.studies.tables import SweepTables

ADVANTAGE = (
    "The advantage is over the rival, the best cache without coding. Its traffic is counted, on the same requests."
)

_MOST_LAYERS = _MOST_LINKS = 6
_DELIVERIES = {
    "plain": "plain pieces",
    "coded": "XORs (DELIVERY-CODED)",
    "random": "dense combinations (DELIVERY-RANDOM)",
    "balanced": "balanced XORs",
    "greedy": "greedy XORs",
}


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
    scenario = result.scenario
    sizes = scenario.memory if isinstance(scenario.memory, tuple) else (scenario.memory,)
    memory = " to ".join(
        dict.fromkeys(short_fraction(size) or f"{float(size):.4g}" for size in (min(sizes), max(sizes)))
    )
    count = len(scenario.caches) if isinstance(scenario.caches, tuple) else scenario.caches
    where = "" if is_single_link(scenario.network) else f" on {scenario.network}"
    if scenario.mirror_memory is not None:
        memory += f" and {short_fraction(scenario.mirror_memory) or f'{float(scenario.mirror_memory):.4g}'} at a mirror"
    things = "titles" if result.scenario.segment else "files"
    return printable(
        f"{title_of(scenario.scheme)}{where}: N = {scenario.files:,} {things}, "
        f"K = {scenario.users:,} users{f' at {count:,} caches' if count else ''}, M = {memory}, "
        f"F = {size_text(result.file_size)}"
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
    from emulator.results.result import OVERFULL, OVERLOAD, STALLS

    return note.startswith((OVERFULL, OVERLOAD, STALLS, *ABOUT_THE_LOG))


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
    return standing_of(float(result.advantage), *service, is_rival, by_coding, _stalled(result), needs_segment)


def _stalled(result: "Result") -> tuple[float, float]:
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
        words = (
            f"{subject} does not win: {sends}, but its players stall for {share_text(_stalled(result)[0])} of the time"
        )
    elif found == "stalls more":
        words = f"{subject} does not win: {sends}, but {standing.stalls_more(*_stalled(result), result.rival)}"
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
        steps = [Figure("Formula", rate.theory), Figure("Finite pieces", parts.finite_pieces, cause)]
        rounded = Figure("Padding", parts.padding, "files do not cut into equal pieces")
        steps.append(
            rounded if parts.padding > 0 else Figure("Short pieces", parts.padding, "some files or pieces are shorter")
        )
    steps += [
        Figure("Headers", parts.headers, "packets say what they combine"),
        Figure("Repair", parts.repair, "repairing lost datagrams"),
    ]
    return [steps[0], *(step for step in steps[1:] if step.files), Figure("On the wire", rate.wire, measured=True)]


def facts(result: "Result") -> list[tuple[str, str]]:
    found = []
    for layer in result.split[:_MOST_LAYERS]:
        how = " and ".join(_DELIVERIES[each] for each in layer.delivery.split("+")) if layer.delivery else ""
        sent = f"{counted(layer.packets, 'packet')} of {how}" if layer.packets else "nothing to send"
        share = short_fraction(layer.share) or f"{float(layer.share):.4f}"
        label = "Delivery" if len(result.split) == 1 else f"{share} of each file"
        pieces = counted(layer.pieces, "piece")
        memory = short_fraction(layer.memory) or f"{float(layer.memory):.4g}"
        shape = f", (K, F, Z, S) = {tuple(layer.array)}" if layer.array else ""
        found.append((label, printable(f"{layer.scheme} at M = {memory}, {pieces}{shape}: {sent}")))
    if (rival := result.built_in) and (own := result.split[0].array):
        rate = Fraction(own.symbols, own.pieces)
        relation = "equal to" if rate == rival.rate else "below" if rate < rival.rate else "above"
        found.append(
            (
                "Built-in array",
                f"yours has rate {float(rate):.4g}, {relation} the {float(rival.rate):.4g} "
                f"of the best built-in one with "
                f"no more pieces: {rival.name}, with {rival.pieces:,}",
            )
        )
    if tuning := result.tuning:
        things = "titles" if result.scenario.segment else "files"
        found.append(
            (
                "Tuning",
                f"caches spread over the {tuning.cut:,} most popular {things}, with alpha = {tuning.alpha:g}",
            )
        )
    if result.online:
        found.append(("Choice", f"it ended with {choice(result.online.chosen._asdict())}"))
    if result.saving is not None:
        direction = "less" if result.saving >= 0 else "more"
        same_wait = " given the same wait" if result.scenario.has_arrivals and not result.playback else ""
        found.append(
            ("Saving", f"{float(abs(result.saving)):.1%} {direction} than uncoded caches with multicast{same_wait}")
        )
    found += _links(result)
    if result.playback:
        found += _playback(result)
    elif wait := result.waiting:
        spread = f"median {time_text(wait.p50)}, 95% within {time_text(wait.p95)}, longest {time_text(wait.max)}"
        held = f"; held by the server at most {time_text(wait.longest_hold)}" if wait.longest_hold else ""
        found.append(("Wait", spread + held))
    if load := result.load:
        mean, peak, theirs = map(bit_rate_text, (load.mean, load.peak, load.rival.peak))
        busiest = f"{peak} in the busiest {time_text(load.bin)}"
        found.append(("Load", f"{mean} on average and {busiest}; {load.rival.name}, counted, peaks at {theirs}"))
    counts = result.bytes
    mirror = "" if counts.largest_mirror is None else f", and the largest mirror {size_text(counts.largest_mirror)}"
    found.append(
        (
            "Placement",
            f"{size_text(counts.placement)}; the largest cache holds {size_text(counts.largest_cache)}{mirror}",
        )
    )
    return found


def _playback(result: "Result") -> list[tuple[str, str]]:
    own, scenario, (ours, theirs) = result.playback, result.scenario, _stalled(result)
    assert own is not None
    played, rival = counted(own.segments, "segment"), ""
    if scenario.segment and scenario.bitrate:
        played += f" of {time_text(scenario.segment)} at {bit_rate_text(scenario.bitrate)}"
        rival = f"; under {result.rival}, counted, {share_text(theirs)}" if result.rival else ""
    else:
        played += f" in {counted(own.viewings, 'viewing')}, as far as the gateways can tell"
    found = [("Played", played), ("Stalled", f"{share_text(ours)} of the time watched{rival}")]
    if own.startup_mean is not None and own.startup_p95 is not None:
        found.append(("Start-up", f"{time_text(own.startup_mean)} on average, 95% within {time_text(own.startup_p95)}"))
    return found


def link_load(link: "LinkFigures") -> str:
    return f"R = {float(link.rate or 0):.4g}, {size_text(link.bytes)}"


def _links(result: "Result") -> list[tuple[str, str]]:
    """Describe the links, unless there is one of one speed, of which the traffic says all."""
    found = []
    if len(result.links) > 1:
        links = [
            f"{link.name}: {link_load(link)}" + ("" if link.theory is None else f" (formula {float(link.theory):.4g})")
            for link in result.links[:_MOST_LINKS]
        ]
        more = len(result.links) - len(links)
        found.append(("Links", "; ".join(links) + f"; and {more:,} more" * (more > 0)))
    if result.by_airtime and result.airtime is not None:
        formula = f" (formula {time_text(result.airtime_theory)}, headers aside)" if result.airtime_theory else ""
        rival = result.rivals[result.rival].airtime if result.rival else None
        theirs = "" if rival is None else f"; {result.rival}, counted, takes {time_text(rival)}"
        speeds = [f"{size_text(sent)} at {bit_rate_text(speed)}" for speed, sent in result.links[0].speeds]
        found += [("Airtime", time_text(result.airtime) + formula + theirs), ("Speeds", some_of(speeds, _MOST_LINKS))]
    return found


def choice(chosen: Mapping[str, Any]) -> str:
    """Describe a setting of `online`."""
    own, parts = chosen["own"], []
    if own:
        room = "all" if own == 1 else f"{Fraction(own)}"
        parts.append(f"{room} of each cache for its own users' files (half-life {chosen['own_half_life']:,} requests)")
    if own < 1:
        held = "everyone's favourites held whole"
        if chosen["share"]:
            share, times = Fraction(chosen["share"]), chosen["whole_from"]
            held = (
                f"a share of {share} of each popular file, or all of it from {times:g} times the least popularity held"
            )
        parts.append(f"{held} (half-life {chosen['half_life']:,} requests)")
    return ", and in the rest ".join(parts) + (
        ", counting a burst as one request" if chosen.get("counts_sendings") else ""
    )


def combination(line: "PacketLine") -> str:
    """Write a packet in the paper's notation. ⊥{2} marks a term that antennas beam past user 2."""
    if line.terms and line.terms[0][1] == "*":
        return "combinations of " + ", ".join(f"W[{file}]" for file, _ in line.terms)
    beams = [f"⊥{{{','.join(map(str, users))}}}" if users else "" for users in line.passed] or [""] * len(line.terms)
    return printable(
        " ⊕ ".join(f"W[{file},{index}]{beam}" for (file, index), beam in zip(line.terms, beams, strict=True))
    )
