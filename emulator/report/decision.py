"""What a manager asks first: today's unicast, the best without coding and coding, side by side, and what they cost."""

from typing import TYPE_CHECKING, Any, NamedTuple

from emulator.bit_rates import bit_rate_text
from emulator.errors import counted
from emulator.report.units import printable, share_text, size_text, time_unit

if TYPE_CHECKING:
    from emulator.studies.comparison import ComparisonFields

TITLES = {"unicast": "Unicast, as today", "rival": "Best without coding", "coded": "With coding"}
_FULL = 0.99


class Fact(NamedTuple):
    """The fact that `is_the_answer` is the one that was asked for."""

    label: str
    figure: str
    remark: str
    is_the_answer: bool = False


class Option(NamedTuple):
    """Each of so many `caches` has `cache` bytes, and `placement` bytes fill them beforehand over the link."""

    side: str
    scheme: str
    facts: list[Fact]
    caches: int
    cache: float
    placement: float | None
    bandwidth: float

    @property
    def title(self) -> str:
        return TITLES[self.side]

    def costs(self) -> list[str]:
        """Return the storage in each cache and in all, and what is sent to fill them."""
        if not self.cache:
            return ["none"] * 3
        filling = "nothing: they fill from what is sent anyway"
        if self.placement:
            filling = f"{size_text(self.placement)}, or {_roughly(8 * self.placement / self.bandwidth)} of the link"
        in_all = f"{size_text(self.caches * self.cache)} in {counted(self.caches, 'cache')}"
        return [size_text(self.cache), in_all, filling]


def _roughly(seconds: float) -> str:
    name, size = time_unit(seconds)
    return f"{float(f'{seconds / size:.2g}'):,g} {name}"


def busiest_text(peak: float, link: float) -> str:
    return "it is full at the busiest" if peak >= _FULL * link else f"{peak / link:.0%} of it is used at the busiest"


def stall_fact(stalled: float) -> Fact:
    remark = f"of the time watched, or {_roughly(3600 * stalled)} in each hour" if stalled else "no one waits for video"
    return Fact("Stalls", share_text(stalled), remark)


def options_in(comparison: "ComparisonFields") -> list[Option]:
    """Only viewers have all three. The best without coding is the one that stalls least, and then sends least."""
    ours = next((row for row in comparison.ranking if row["scheme"] == comparison.scheme), None)
    if not (ours and ours["playback"] and comparison.load):
        return []
    rivals = {name: each for name, each in comparison.baselines.items() if each and name != "unicast"}
    rival = min(rivals, key=lambda name: (rivals[name]["playback"]["stalled"], rivals[name]["wire"]))
    sides = [("unicast", "unicast", comparison.baselines["unicast"]), ("rival", rival, rivals[rival])]
    sides += [("coded", ours["scheme"], ours)] * ours["codes"]
    workload, link, shared = comparison.workload, comparison.load["bandwidth"], comparison.scenario.get("caches")
    caches = len(shared) if isinstance(shared, list) else shared or workload["users"]

    def option(side: str, name: str, figures: Any) -> Option:
        played, peak = figures["playback"], figures["peak"]
        audience = f"{counted(workload['users'], 'viewer')}, up to {workload['at_once']:,} at once"
        sent = f"{size_text(figures['wire'])} are sent"
        facts = [
            Fact(
                "Viewers served",
                share_text(played["smooth"] / played["viewings"]),
                f"of the viewings never stall; {audience}",
            ),
            Fact("Peak load", bit_rate_text(peak), f"{peak / link:.0%} of the link's {bit_rate_text(link)}; {sent}"),
            stall_fact(played["stalled"]),
        ]
        cache = ours["largest_cache"] * (side != "unicast")
        return Option(side, printable(name), facts, caches, cache, figures["placement"], link)

    return [option(*each) for each in sides]
