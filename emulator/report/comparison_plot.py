"""A comparison's charts. They are small, so that they can be read on a phone and stand side by side on a desk."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from emulator.bit_rates import bit_rate_unit
from emulator.report import comparison_table, style
from emulator.report.comparison_table import CODED, COUNTED, UNCODED
from emulator.report.style import Chart
from emulator.report.units import printable, time_unit
from emulator.report.wording import short_titles
from emulator.studies.comparison import ComparisonFields

_SIZE, _LONGEST_NAME = (4.3, 2.7), 18
_COLOURS = {CODED: style.look(0).colour, UNCODED: style.look(1).colour, COUNTED: "#eab592"}
_NEUTRAL = "#555555"


def charts(comparison: ComparisonFields) -> dict[str, Chart]:
    found = {"ranking": _ranking(comparison), "popularity": _popularity(comparison)}
    if comparison.load:
        found["load"] = _load(comparison, comparison.load)
    if comparison.workload["over_time"]:
        found["requests"] = _requests(comparison)
    return found


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else "…" + name[1 - _LONGEST_NAME :]


def _ranking(comparison: ComparisonFields) -> Chart:
    rows = comparison_table.rows(comparison)
    measure, scale = comparison_table.measure(comparison, rows)

    def draw(axes: Axes) -> None:
        for kind, colour in _COLOURS.items():
            own = [(place, row.sent / scale, row.margin / scale) for place, row in enumerate(rows) if row.kind == kind]
            if own:
                places, sent, margins = zip(*own, strict=True)
                hatch = None if kind == CODED else "//"
                bars: dict[str, Any] = {
                    "color": colour,
                    "hatch": hatch,
                    "edgecolor": "white",
                    "linewidth": 0,
                    "zorder": 2,
                }
                axes.barh(places, sent, xerr=margins if any(margins) else None, label=kind, capsize=2, **bars)
        names = short_titles([row.name.removesuffix(" (counted)") for row in rows])
        axes.set_yticks(range(len(rows)), list(map(_short, names)), parse_math=False, usetex=False)
        axes.yaxis.set_inverted(True)
        axes.grid(visible=False, axis="y")

    return Chart(f"{measure}, with 95% intervals", "", draw, (_SIZE[0], 0.9 + 0.22 * len(rows)))


def _over_time(axes: Axes, values: list[float], span: float, label: str | None, colour: str) -> None:
    axes.stairs(values, np.linspace(0, span, len(values) + 1), baseline=None, color=colour, label=label, zorder=2)
    axes.set_xlim(0, span)


def _load(comparison: ComparisonFields, load: dict[str, Any]) -> Chart:
    span, highest = load["bin"] * len(load["bins"]), max(load["peak"], load["rival"]["peak"])
    (time, seconds), (unit, scale) = time_unit(span), bit_rate_unit(highest)

    def draw(axes: Axes) -> None:
        for rates, name, kind in (
            (load["rival"]["bins"], f"{load['rival']['name']}, counted", UNCODED),
            (load["bins"], f" {_short(printable(comparison.scheme))}", CODED),
        ):
            _over_time(axes, [rate / scale for rate in rates], span / seconds, name, _COLOURS[kind])
        if load["bandwidth"] <= 1.5 * highest:
            axes.axhline(load["bandwidth"] / scale, color="black", linestyle=":", label="the link")
        axes.set_ylim(bottom=0)

    return Chart(f"Time ({time})", f"Offered load ({unit})", draw, _SIZE)


def _popularity(comparison: ComparisonFields) -> Chart:
    ranks, counts = zip(*comparison.workload["by_rank"], strict=True)

    def draw(axes: Axes) -> None:
        axes.loglog(ranks, counts, color=_NEUTRAL, marker=".", markersize=3)
        axes.set_xlim(0.8, max(10, 1.25 * ranks[-1]))
        axes.set_ylim(0.8, max(10, 1.25 * counts[0]))
        for axis in (axes.xaxis, axes.yaxis):  # The usual labels are typeset as mathematics, which is turned off.
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
            axis.set_minor_formatter(NullFormatter())

    return Chart("File, by rank", "Requests", draw, _SIZE)


def _requests(comparison: ComparisonFields) -> Chart:
    counts, span = comparison.workload["over_time"], comparison.workload["seconds"]
    (time, seconds), (per, step) = time_unit(span), time_unit(span / len(counts))

    def draw(axes: Axes) -> None:
        _over_time(axes, [count * step * len(counts) / span for count in counts], span / seconds, None, _NEUTRAL)
        axes.set_ylim(bottom=0)

    return Chart(f"Time ({time})", f"Requests per {per.replace('days', 'day')}", draw, _SIZE)
