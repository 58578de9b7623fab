"""A comparison's ranking as rows of text, for the terminal, the page and the chart alike."""

from typing import TYPE_CHECKING, NamedTuple

from emulator.report.wording import advantage_cell, printable, size_text, time_text

if TYPE_CHECKING:
    from emulator.studies.comparison import Comparison

HEADINGS = ("Scheme", "wire", "± 95%", "advantage", "wait", "p95 wait", "cache")


class Row(NamedTuple):
    wire: float
    margin: float
    counted: bool
    cells: tuple[str, ...]


def rows(comparison: "Comparison") -> list[Row]:
    """The schemes that ran, and among them the counted caches that none of them stands for."""
    found = []
    for row in comparison.ranking:
        waits = ("" if row[name] is None else time_text(row[name]) for name in ("wait_mean", "wait_p95"))
        found.append(_row(row["scheme"], row, False, advantage_cell(row), *waits, size_text(row["largest_cache"])))
    ran = {row["scheme"] for row in comparison.ranking}
    for name, counted in comparison.baselines.items():
        if counted and name not in ran:
            found.append(_row(f"{name} (counted)", counted, True, "", "", "", ""))
    return sorted(found, key=lambda each: each.wire)


def _row(name: str, figures: dict[str, float], counted: bool, *rest: str) -> Row:
    wire, margin = figures["wire"], figures["wire_ci95"]
    return Row(
        wire,
        margin or 0.0,
        counted,
        (printable(name), size_text(wire), "" if margin is None else size_text(margin), *rest),
    )


def method(comparison: "Comparison") -> str:
    how = (
        "Every file was decoded and verified."
        if comparison.decoded
        else "The traffic was counted: nothing was decoded."
    )
    return (
        f"Means of {comparison.repeats:,} runs of each scheme, on the same requests. {how} "
        "The advantage is over the best cache without coding in each run, which is counted and pays no headers."
    )
