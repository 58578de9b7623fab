"""When fewer bytes are a win. A run, a sweep and a comparison all go by this."""

from collections.abc import Mapping
from typing import Any, Literal

from emulator.bit_rates import bit_rate_text

Standing = Literal[
    "wins",
    "loses",
    "tie",
    "unclear",
    "one run",
    "serves fewer",
    "stalls more",
    "exceeds M",
    "needs segment",
    "not by coding",
    "the rival itself",
]

HINDSIGHT = "in hindsight: with no warm-up, the caches were filled from the very log that they serve"
BY_AIRTIME = "The users differ in speed, so the verdict is by airtime, and not by bytes."

NOTICEABLE_STALLS = 0.001
# A smaller advantage would be printed as 0.0%.
_LEAST_ADVANTAGE = 0.0005
_CLEARLY_FEWER, _ROUNDING = 0.02, 2e-9
# A scheme with one of these sends less, and has not earned it.
UNEARNED = ("serves fewer", "stalls more", "exceeds M", "needs segment")
NEEDS_SEGMENT = "the log has segments of video, and their best rival is counted only with the key segment"


def standing_of(
    advantage: float,
    delivered: float | None,
    rivals_deliver: float | None,
    overfull: bool,
    is_rival: bool,
    by_coding: bool = True,
    stalled: tuple[float | None, float | None] = (None, None),
    needs_segment: bool = False,
) -> Standing:
    """`rivals_deliver` is the most that any rival does. Viewers are `stalled` so much under the scheme and its rival.

    Delivering 2% fewer requests is no win, and nor is a saving that is no larger than the requests left out.
    """
    if is_rival:
        return "the rival itself"
    if abs(advantage) < _LEAST_ADVANTAGE:
        return "tie"
    if advantage < 0:
        return "loses"
    if rivals_deliver and delivered is not None and 1 - delivered / rivals_deliver >= min(_CLEARLY_FEWER, advantage):
        return "serves fewer"
    if (stalled[0] or 0.0) > (stalled[1] or 0.0) + _ROUNDING:
        return "stalls more"
    if overfull:
        return "exceeds M"
    if needs_segment:
        return "needs segment"
    return "wins" if by_coding else "not by coding"


def spends(amount: str, is_less: bool, by_airtime: bool, network: object) -> str:
    """Return the words that stand between a scheme's name and "than its rival"."""
    how_much = f"{amount} {'less' if is_less else 'more'}"
    if by_airtime:
        return f"takes {how_much} airtime"
    return f"sends {how_much}{on_the_first_hop(network)}"


def on_the_first_hop(network: object) -> str:
    return " on the server's link" * str(network).startswith("mirrors")


def is_by_coding(cost: float, without_coding: float | None) -> bool:
    """A scheme can beat every rival by its choice of pieces alone. That is a better cache, and no win for coding."""
    return without_coding is None or cost < (1 - _LEAST_ADVANTAGE) * without_coding


def not_by_coding(scheme: str) -> str:
    return f"the caches of {scheme} would do as well without coding"


def stalls_more(ours: float, theirs: float, rival: str) -> str:
    return f"its viewers stall for {100 * ours:.3g}% of the time watched, and those of {rival} for {100 * theirs:.3g}%"


def stall_clause(stalled: float) -> str:
    """Return the end of a verdict's sentence. It is empty unless viewers would notice their stalls."""
    return f"; but on this link its viewers stall for {stalled:.1%} of the time watched" * (
        stalled >= NOTICEABLE_STALLS
    )


def cost_without_coding(point: Mapping[str, Any]) -> float | None:
    """Return what a row's own caches would cost without coding, in the verdict's unit."""
    return point["without_coding_airtime" if point["by_airtime"] else "without_coding_bytes"]  # type: ignore[no-any-return]


def overload_clause(mean: float, peak: float, bandwidth: float) -> str:
    """Return the end of a verdict's sentence, for a link that is offered this load. It is empty if the load fits."""
    if peak <= bandwidth:
        return ""
    what, offered = ("load", mean) if mean > bandwidth else ("peak load", peak)
    return f"; but the link cannot carry its {what} of {bit_rate_text(offered)}, with only {bit_rate_text(bandwidth)}"


def standing_of_point(point: Mapping[str, Any], scheme: object) -> Standing | None:
    """Return the standing of a row of a sweep's summary, whose repeats must also agree."""
    if (advantage := point["advantage"]) is None:
        return None
    figures = point["delivered"], point["rivals_deliver"], bool(point["overfull"])
    cost = point["airtime"] if point["by_airtime"] else point["payload_bytes"] + point["header_bytes"]
    by_coding = is_by_coding(cost, cost_without_coding(point))
    stalled = point.get("stalled"), point.get("rival_stalled")
    found = standing_of(
        advantage, *figures, point["rival"] == scheme, by_coding, stalled, bool(point.get("needs_segment"))
    )
    if found not in ("wins", "loses"):
        return found
    if point["advantage_ci95"] is None:
        return "one run"
    return found if abs(advantage) > point["advantage_ci95"] else "unclear"
