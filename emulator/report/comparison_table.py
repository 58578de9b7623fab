"""A comparison as rows of text, for the terminal, the page and the chart alike."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from emulator.bit_rates import bit_rate_text
from emulator.errors import counted
from emulator.report.units import printable, share_text, size_text, size_unit, time_text, time_unit
from emulator.report.wording import advantage_cell

if TYPE_CHECKING:  # `ccemu array` reaches this file, and needs nothing that runs a study.
    from emulator.studies.comparison import ComparisonFields

CODED, UNCODED, COUNTED = "coded", "no coding", "no coding, counted"

# This has each column's heading, field and format, in the order of their importance.
_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "airtime": ("airtime", time_text),
    "a mirror": ("mirror_rate", "{:.3g} files".format),
    "delivered": ("delivered", "{:.1%}".format),
    "stalled": ("stalled", share_text),
    "repair": ("repair", size_text),
    "peak": ("peak", bit_rate_text),
    "wait": ("wait_mean", time_text),
    "pieces": ("pieces", "{:,.0f}".format),
    "placement": ("placement", size_text),
    "p95 wait": ("wait_p95", time_text),
    "cache": ("largest_cache", size_text),
}


class Row(NamedTuple):
    """`sent` is what the verdict goes by: bytes with the rows that were left out and without repair, or airtime."""

    name: str
    kind: str
    sent: float
    margin: float
    cells: dict[str, str]
    figures: dict[str, Any]


def rows(comparison: "ComparisonFields", most_counted: int | None = None) -> list[Row]:
    """List the schemes that ran, and among them the best of the counted rivals that none of them stands for.

    The verdict's rival is always there as counted, since the verdict goes by that figure, which has no headers.
    """
    ran = [_row(comparison, row["scheme"], CODED if row["codes"] else UNCODED, row) for row in comparison.ranking]
    names = {row["scheme"] for row in comparison.ranking} - {comparison.rival}
    rivals = [
        _row(comparison, f"{name} (counted)", COUNTED, figures)
        for name, figures in comparison.baselines.items()
        if figures and name not in names
    ]
    rivals.sort(key=lambda row: row.sent)
    # Most deploy unicast today, so it is shown however far behind it is.
    shown = rivals[:most_counted] + [
        row for row in rivals[most_counted or len(rivals) :] if row.name.startswith("unicast")
    ]
    return sorted(ran + shown, key=lambda row: row.sent)


def _with_playback(figures: dict[str, Any]) -> dict[str, Any]:
    """Viewers' waits are their start-up times, which say less than their stalls."""
    playback = figures.get("playback")
    return figures | {"wait_mean": None, "wait_p95": None} | playback if playback else figures


def _row(comparison: "ComparisonFields", name: str, kind: str, figures: dict[str, Any]) -> Row:
    figures = _with_playback(figures)
    sent = figures["wire"] - (figures.get("repair") or 0) + comparison.tail
    cells = {"Scheme": printable(name), "sent": size_text(sent)}
    if kind != COUNTED:
        cells["advantage"] = advantage_cell(figures, figures["standing"])
    cells |= {title: text(figures[key]) for title, (key, text) in _COLUMNS.items() if figures.get(key) is not None}
    if comparison.by_airtime:
        return Row(printable(name), kind, figures["airtime"], figures.get("airtime_ci95") or 0.0, cells, figures)
    cells.pop("airtime", None)  # At one speed it says no more than the bytes.
    return Row(printable(name), kind, sent, figures["wire_ci95"] or 0.0, cells, figures)


def measure(comparison: "ComparisonFields", listed: list[Row]) -> tuple[str, float]:
    """Return a heading for the rows' `sent`, with a unit that suits them, and that unit's size."""
    what, unit_of = ("Airtime", time_unit) if comparison.by_airtime else ("Sent", size_unit)
    unit, scale = unit_of(max((row.sent for row in listed), default=0))
    return f"{what} ({unit})", scale


def headings(listed: list[Row]) -> list[str]:
    """Return the headings, without those of the columns that would say nothing."""
    usual = {"delivered": "100.0%", "repair": "0 B"}
    telling = [
        title for title in _COLUMNS if any(row.cells.get(title) not in (None, usual.get(title)) for row in listed)
    ]
    first = ["Scheme", "airtime", "advantage", "sent"] if "airtime" in telling else ["Scheme", "sent", "advantage"]
    return [*first, *(title for title in telling if title != "airtime")]


def costs(comparison: "ComparisonFields") -> list[tuple[str, str]]:
    """Set the verdict's scheme beside its rival in all but bytes, as labelled sentences."""
    if comparison.scheme is None or comparison.rival is None or comparison.scheme == comparison.rival:
        return []
    ran, rival = {row["scheme"]: row for row in comparison.ranking}, comparison.rival
    # A rival that ran has its own repair in its figures, where a counted one has an estimate.
    ours, theirs = map(_with_playback, (ran[comparison.scheme], ran.get(rival) or comparison.baselines[rival] or {}))

    def beside(key: str, text: Callable[[float], str], what: str) -> str | None:
        if ours.get(key) is None or theirs.get(key) is None:
            return None
        return f"{text(ours[key])} {what}, against {text(theirs[key])} for {rival}."

    placement = beside("placement", size_text, "to fill the caches by broadcast")
    if placement and comparison.repaid_after:
        placement += f" The saving repays the extra after {counted(comparison.repaid_after, 'run')} like this."
    elif placement and comparison.repaid_after == 0:
        placement += " There is no extra to repay."
    unit = "segment" if ours.get("playback") else "file"
    found = {
        "Mirrors": beside("mirror_rate", "{:.3g} files".format, "from the busiest mirror to its users"),
        "Stalls": beside("stalled", share_text, "of the time watched"),
        "Start-up": beside("startup_mean", time_text, "on average"),
        "Wait": beside("wait_mean", time_text, "on average"),
        "Peak": beside("peak", bit_rate_text, "offered to the link"),
        "Pieces": ours["pieces"] and f"{printable(comparison.scheme)} cuts a {unit} into up to {ours['pieces']:,}.",
        "Placement": placement,
    }
    return [(label, sentence) for label, sentence in found.items() if sentence]


def workload(comparison: "ComparisonFields") -> list[str]:
    facts = comparison.workload
    request, file = ("viewing", "title") if "at_once" in facts else ("request", "file")
    timing = f"over {time_text(facts['seconds'])}" if facts["seconds"] else "all at once"
    after = f", after a warm-up of {facts['warmup']:,}" if facts["warmup"] else ""
    found = [
        f"{counted(facts['requests'], request)} from {counted(facts['users'], 'user')} for "
        f"{counted(facts['files'], f'different {file}')}, {timing}{after}.",
        f"{facts['first_requests']:.1%} are first {request}s: no one had asked for that {file} before.",
    ]
    return (
        found if "trace" in comparison.scenario else [*found, "Each repeat draws its own requests; this is one draw."]
    )


def method(comparison: "ComparisonFields") -> list[str]:
    if not comparison.ranking:
        return []
    how = "Every delivered file was decoded and verified" if comparison.decoded else "Nothing was decoded"
    runs = ("up to " if comparison.partial else "") + counted(comparison.repeats, "run")
    fixed = [row["scheme"] for row in comparison.ranking if row["runs"] < comparison.repeats and not comparison.partial]
    once = f"; one is enough for {', '.join(fixed)}, where nothing is random" if fixed else ""
    found = [
        f"Means of {runs} of each scheme, on the same requests{once}. {how}. "
        "The advantage is the share saved of what the best cache without coding sends on average, which is counted "
        "and pays no headers."
    ]
    if comparison.tail:
        found.append(
            f"All that is sent includes {size_text(comparison.tail)} for the rows that were left out. No side may "
            "cache their files, though a cache that learns could: leave out files to let it."
        )
    if any(row["repair"] for row in comparison.ranking):
        found.append("Repair stands apart from what is sent, since the counted caches have none.")
    return found


def names(comparison: "ComparisonFields") -> list[str]:
    rivals = [name for name, figures in comparison.baselines.items() if figures]
    return list(dict.fromkeys([*(row["scheme"] for row in comparison.ranking), *rivals]))
