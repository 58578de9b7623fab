"""The labelled lines below a run's traffic: its delivery, waits, playback, links and placement."""

from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from emulator.bit_rates import bit_rate_text
from emulator.errors import counted, some_of
from emulator.report.units import printable, share_text, short_fraction, size_text, time_text
from emulator.report.wording import stalled_shares

if TYPE_CHECKING:
    from emulator.results.result import LinkFigures, Result

_MOST_LAYERS = _MOST_LINKS = 6
_DELIVERIES = {
    "plain": "plain pieces",
    "coded": "XORs (DELIVERY-CODED)",
    "random": "dense combinations (DELIVERY-RANDOM)",
    "balanced": "balanced XORs",
    "greedy": "greedy XORs",
}


def facts_of(result: "Result") -> list[tuple[str, str]]:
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
    own, scenario, (ours, theirs) = result.playback, result.scenario, stalled_shares(result)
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
