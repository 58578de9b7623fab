"""R against M for the schemes and the bounds, as a chart, and its corners as CSV."""

from functools import partial

from matplotlib.axes import Axes

from emulator.report import style
from emulator.report.spreadsheet import to_csv
from emulator.report.units import count_text, printable
from emulator.theory.curves import Tradeoff

CHART, CORNERS = "tradeoff", "corners.csv"
FILES = (f"{CHART}.png", f"{CHART}.pdf", CORNERS)
_MOST_MARKED = 40


def chart(found: Tradeoff) -> style.Chart:
    y_label = "Mean rate R (files), uniform demands" if found.on_average else "Worst-case rate R (files)"
    return style.Chart(style.AXIS_LABELS["memory"], y_label, partial(_draw, found))


def files_of(found: Tradeoff) -> dict[str, bytes]:
    rows = [
        {
            "scheme": each.scheme,
            "memory": float(each.memory),
            "rate": float(each.rate),
            "lower_bound": None if each.lower_bound is None else float(each.lower_bound),
            "optimality": each.optimality,
            "pieces": each.pieces if each.pieces < 10**15 else count_text(each.pieces),
            "memory_exact": str(each.memory),
            "rate_exact": str(each.rate),
        }
        for each in (*found.own, *found.corners)
    ]
    table = to_csv(rows) if rows else "scheme,memory,rate\n"
    return style.files_of({CHART: chart(found)}) | {CORNERS: table.encode()}


def _draw(found: Tradeoff, axes: Axes) -> None:
    system, with_corners = found.system, {each.scheme for each in found.corners}
    where = "" if system.network.is_single else f", on {system.network.name}"
    axes.set_title(f"N = {system.files:,} files, K = {system.users:,} users{where}")
    for number, each in enumerate(found.own):
        axes.plot(
            float(each.memory),
            float(each.rate),
            "*DPX"[number % 4],
            markersize=11,
            color="#000000",
            markerfacecolor="#F0E442",
            zorder=4,
            label=style.in_legend(printable(each.scheme)),
        )
    for number, (name, points) in enumerate(found.curves.items()):
        colour, dashes, marker = style.look(number)
        is_marked = name in with_corners and len(points) <= _MOST_MARKED
        xs, ys = zip(*((float(memory), float(rate)) for memory, rate in points), strict=True)
        axes.plot(
            xs,
            ys,
            color=colour,
            linestyle=dashes,
            marker=marker * is_marked,
            markersize=3.5,
            markerfacecolor="none",
            linewidth=1.1,
            label=name,
        )
    bounds = {name: [float(rate) for _, rate in points] for name, points in found.bounds.items()}
    if bounds:
        memories = [float(memory) for memory, _ in next(iter(found.bounds.values()))]
        for number, (name, rates) in enumerate(bounds.items()):
            axes.plot(
                memories,
                rates,
                color="#777777",
                linestyle=style.look(number).dashes,
                linewidth=0.7,
                label=f"{name} bound",
            )
        best = list(map(max, zip(*bounds.values(), strict=True)))
        axes.fill_between(memories, best, color="#000000", alpha=0.07, linewidth=0, label="no scheme reaches this")
    axes.set_xlim(0, system.files)
    axes.set_ylim(bottom=0)
