"""One sentence on whether coding beats the best cache that does not code."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from emulator.bit_rates import seconds_a_byte
from emulator.formulas.registry import formula_of
from emulator.results.standing import (
    NEEDS_SEGMENT,
    UNEARNED,
    cost_without_coding,
    is_by_coding,
    not_by_coding,
    on_the_first_hop,
    spends,
    stalls_more,
    standing_of,
)
from emulator.rivals.registry import RIVALS, RIVALS_FOR_FILES
from emulator.studies.statistics import interval
from emulator.studies.tables import PLAYBACK_COLUMNS, Row


class _Costs(NamedTuple):
    """`_Costs` has a scheme's cost and each rival's, in each repeat. The `tail` comes on top of all."""

    ours: Sequence[float]
    theirs: Mapping[str, Sequence[float]]
    tail: float


class Lead(NamedTuple):
    """On average a scheme has `saved` so much of the `base`, which is what its best rival costs with the tail.

    `margin` is the 95% interval of the differences on the same requests, if there are several.
    """

    rival: str
    saved: float
    margin: float | None
    base: float


class Entrant(NamedTuple):
    """An `Entrant` is a scheme that ran: its row of the summary, and each repeat's row and report."""

    point: Row
    runs: Sequence[Row]
    reports: Sequence[Row]

    @property
    def scheme(self) -> str:
        return str(self.point["scheme"])

    @property
    def codes(self) -> bool:
        return formula_of(self.scheme).codes

    @property
    def tail(self) -> float:
        """The tail is the bytes of the rows that were left out. Runs that an earlier version stored count none."""
        return self.point["tail_bytes"] or 0

    @property
    def counted(self) -> dict[str, list[int]]:
        """This has each rival's bytes in each repeat. Runs that an earlier version stored lack some rivals."""
        rivals = RIVALS_FOR_FILES if self.point["viewings"] is None else RIVALS
        sent = {name: [run[f"{name}_bytes"] for run in self.runs] for name in rivals}
        return {name: own for name, own in sent.items() if None not in own}

    @property
    def by_airtime(self) -> bool:
        return bool(self.point["by_airtime"])

    @property
    def costs(self) -> "_Costs":
        """The verdict goes by bytes without repair, or by seconds where users differ in speed."""
        if not self.by_airtime:
            return _Costs([run["payload_bytes"] + run["header_bytes"] for run in self.runs], self.counted, self.tail)
        theirs = {name: [report["rivals"][name]["airtime"] for report in self.reports] for name in self.counted}
        tail = self.tail * seconds_a_byte(self.reports[0]["scenario"]["bandwidth"])
        return _Costs([run["airtime"] for run in self.runs], theirs, tail)

    @property
    def lead(self) -> Lead:
        sent, counted, tail = self.costs
        rival = min(counted, key=lambda name: fmean(counted[name]))
        saved, margin = interval([theirs - ours for theirs, ours in zip(counted[rival], sent, strict=True)])
        return Lead(rival, saved, margin, fmean(counted[rival]) + tail)

    @property
    def judged_point(self) -> Row:
        """This is the row with the verdict's own advantage, a ratio of means, in place of the mean of the runs'."""
        rival, saved, margin, base = self.lead
        if self.point["advantage"] is None or not base:
            return self.point | {"advantage": None, "advantage_ci95": None}
        return self.point | {"rival": rival, "advantage": saved / base, "advantage_ci95": margin and margin / base}

    def rival_mean(self, name: str, figure: str) -> float | None:
        samples = [report.get("rivals", {}).get(name, {}).get(figure) for report in self.reports]
        return None if None in samples else fmean(samples)

    def rival_playback(self, name: str) -> Row | None:
        samples = [report.get("rivals", {}).get(name, {}).get("playback") for report in self.reports]
        if None in samples:
            return None
        known = {key: [each[key] for each in samples if each[key] is not None] for key in PLAYBACK_COLUMNS}
        return {key: fmean(own) if own else None for key, own in known.items()}


class Verdict(NamedTuple):
    """`saved` is the mean bytes, or seconds, by which the `entrant` is ahead of the `rival`."""

    words: str
    outcome: str
    entrant: Entrant
    rival: str
    saved: float


def verdict_on(ranked: Sequence[Entrant]) -> Verdict:
    """Give the verdict on the first scheme that codes and wins, or else on the first that codes."""
    verdicts = [_against_rivals(each, ranked) for each in [each for each in ranked if each.codes] or ranked[:1]]
    return next((each for each in verdicts if each.outcome == "wins"), verdicts[0])


def _against_rivals(entrant: Entrant, ranked: Sequence[Entrant]) -> Verdict:
    """Judge by the differences on the same requests. Repair is left aside, since the rivals' is not counted."""
    (rival, saved, margin, base), point, runs = entrant.lead, entrant.point, entrant.runs
    against = f"{RIVALS[rival].title} (counted)"

    network = entrant.reports[0]["scenario"].get("network")

    def verdict(words: str, outcome: str) -> Verdict:
        return Verdict(words, outcome, entrant, rival, saved)

    if not entrant.codes and entrant.scheme == rival:
        return verdict(f"No scheme here codes, and {rival} is itself the best rival", "unclear")
    if not base:
        return verdict(f"Coding loses: {against} send nothing at all{on_the_first_hop(network)}", "loses")
    amount = (
        f"{entrant.scheme} {spends(_percent(abs(saved) / base), saved > 0, entrant.by_airtime, network)} than {against}"
    )
    # Any scheme's caches could be deployed without coding, as long as they keep within M.
    fitting = (each for each in ranked if not each.point["overfull"])
    uncoded = {each.scheme: cost for each in fitting if (cost := cost_without_coding(each.point)) is not None}
    by_coding = not entrant.codes or is_by_coding(fmean(entrant.costs.ours), min(uncoded.values(), default=None))
    stalled = point["stalled"], (entrant.rival_playback(rival) or {}).get("stalled")
    service = point["delivered"], point["rivals_deliver"], bool(point["overfull"])
    found = standing_of(saved / base, *service, False, by_coding, stalled, bool(point["needs_segment"]))
    if found in (*UNEARNED, "not by coding"):
        catch = (
            _catch(entrant, found, rival) if found in UNEARNED else not_by_coding(min(uncoded, key=uncoded.__getitem__))
        )
        return verdict(f"Coding does not win: {amount}, but {catch}", "unclear")
    if margin is None:
        return verdict(f"One repeat can show no clear difference: {amount}", "unclear")
    is_fixed = any(run["same_as_repeat"] for run in runs)
    detail = f"{amount}, " + (
        "with nothing random in the run" if is_fixed else f"± {margin / base:.1%} over {len(runs)} paired runs"
    )
    detail += ", leaving repair aside" if point["repair_bytes"] else ""
    if abs(saved) <= margin or (found == "tie" and saved > 0):
        return verdict(f"There is no clear difference: {detail}", "unclear")
    plain = next((other for other in ranked if not other.codes), None)
    if saved > 0 and entrant.codes and point["repair_bytes"] and plain:
        if (ahead := plain.point["wire_bytes"] - point["wire_bytes"]) <= 0:
            return verdict(f"Coding does not win: {amount}, but with repair {plain.scheme} sends less", "unclear")
        share = ahead / (plain.point["wire_bytes"] + entrant.tail)
        detail += f" (with it, {_percent(share)} less than {plain.scheme})"
    if found == "tie" and entrant.codes:
        return verdict(f"Coding saves nothing: {detail}", "loses")
    outcome = "wins" if saved > 0 else "loses"
    return verdict(f"{f'Coding {outcome}' if entrant.codes else 'No scheme here codes'}: {detail}", outcome)


def _catch(entrant: Entrant, found: str, rival: str) -> str:
    if found == "stalls more":
        return stalls_more(entrant.point["stalled"], (entrant.rival_playback(rival) or {})["stalled"], rival)
    if found == "needs segment":
        return NEEDS_SEGMENT
    if found == "exceeds M":
        return "its caches hold more than M"
    shares = {name: entrant.rival_mean(name, "delivered") or 0.0 for name in entrant.counted}
    best = max(shares, key=shares.__getitem__)
    return f"it delivers {entrant.point['delivered']:.1%} of the requests, and {best} {shares[best]:.1%}"


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 or share == 0 else "under 0.1%"
