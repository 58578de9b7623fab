"""A sweep's plots: the longest numeric axis runs along x, and the other axes make the series."""

from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter, NullLocator

from emulator.inputs.own_array import title_of
from emulator.inputs.scenario import KEYS
from emulator.inputs.values import law
from emulator.report import style
from emulator.report.units import printable
from emulator.report.wording import short_titles, sweep_standing
from emulator.results.standing import UNEARNED
from emulator.studies.tables import Row, SweepTables

_MOST_SERIES, _LONGEST_LABEL = 16, 70


class _Plot(NamedTuple):
    """`beside` is a column drawn as a line with each series, and `common` are those that are drawn once.

    With `only_for`, the plot is made only if one of those columns has figures, or one of those keys is swept.
    """

    y_label: str
    column: str
    scale: float = 1.0
    beside: tuple[str, str] | None = None
    common: tuple[tuple[str, str], ...] = ()
    only_for: tuple[str, ...] = ()


_RIVALS = (
    ("popular_bytes", "most popular files, counted"),
    ("lru_bytes", "LRU, counted"),
    ("rival_bytes", "the best rival, counted"),
)
_WITH_RIVALS = ("popular_bytes", "lru_bytes")
_PLOTS = {
    "rate": _Plot(
        style.RATE_LABEL,
        "measured",
        beside=("theory", "theory"),
        common=(("lower_bound", "lower bound, worst demands"),),
    ),
    "bytes": _Plot("Payload (MB)", "payload_bytes", 1e-6, ("uncoded_bytes", "uncoded caches")),
    "wait": _Plot("Mean wait (s)", "wait_mean"),
    "advantage": _Plot("Advantage over the best rival (%)", "advantage", 100, only_for=_WITH_RIVALS),
    "rivals": _Plot("On the wire (MB)", "wire_bytes", 1e-6, common=_RIVALS, only_for=_WITH_RIVALS),
    "airtime": _Plot(
        "Airtime (s)",
        "airtime",
        beside=("airtime_theory", "theory"),
        common=(("rival_airtime", "the best rival, counted"),),
        only_for=("by_airtime",),
    ),
    "mirrors": _Plot(
        "Rate of the busiest mirror (files)",
        "mirror_rate",
        beside=("mirror_theory", "theory"),
        only_for=("mirror_rate",),
    ),
    "stalls": _Plot(
        "Stalls (% of the time watched)", "stalled", 100, ("rival_stalled", "its rival, counted"), only_for=("stalled",)
    ),
    "wire": _Plot(
        "Rate on the wire (files)", "wire", common=(("lower_bound", "lower bound"),), only_for=("pieces", "max_pieces")
    ),
}


def charts(result: SweepTables, every: bool = False) -> dict[str, style.Chart]:
    """Return the charts that bear on this sweep, or `every` one that has figures."""
    x_key, places = _x_axis(result)
    others = [key for key in result.axes if key != x_key]
    series: dict[str, list[tuple[float, Row]]] = {}
    schemes = result.axes.get("scheme", [])
    titles = dict(zip(schemes, short_titles(schemes), strict=True))
    [only_scheme] = short_titles([title_of(result.scenario.get("scheme", ""))])
    for row in result.summary:
        if sweep_standing(result, row) in UNEARNED:  # A point above zero would read as a win.
            row = row | {"advantage": None}
        if row["runs_ok"]:
            label = ", ".join(titles[row[key]] if key == "scheme" else f"{key} = {row[key]}" for key in others)
            series.setdefault(_label(label or only_scheme), []).append((_place(x_key, row, places), row))
    x_label = style.AXIS_LABELS.get(x_key, x_key) if not places else x_key
    how = "counted" if any(run["counted"] for run in result.runs) else "measured"

    def draw(plot: _Plot, axes: Axes) -> None:
        for number, (label, points) in enumerate(list(series.items())[:_MOST_SERIES]):
            _draw_series(axes, style.look(number), label, how, sorted(points, key=lambda p: p[0]), plot, bool(places))
        _draw_common(axes, plot, series, differ=set(others) - {"scheme", "policy", "pieces", "max_pieces"})
        if len(series) > _MOST_SERIES:
            axes.set_title(f"The first {_MOST_SERIES} of {len(series)} series; summary.csv has them all")
        _scale_x(axes, sorted({x for points in series.values() for x, _ in points}), places)
        if plot.column == "advantage":
            axes.axhline(0, color="#333333", linewidth=0.8)
            axes.set_ylim(max(-100, axes.get_ylim()[0]), min(100, axes.get_ylim()[1]))
        else:
            axes.set_ylim(0, 1.04 * axes.get_ylim()[1])

    def has(column: str) -> bool:
        return column in result.axes or any(row.get(column) is not None for row in result.summary)

    return {
        name: style.Chart(x_label, plot.y_label, partial(draw, plot))
        for name, plot in _PLOTS.items()
        if not plot.only_for or any(map(has, plot.only_for)) or (every and has(plot.column))
    }


def _draw_common(axes: Axes, plot: _Plot, series: dict[str, list[tuple[float, Row]]], differ: set[str]) -> None:
    """Rivals and bounds are the same for every scheme. Other axes, those that `differ`, get a line each."""
    for (column, title), dashes in zip(plot.common, ("--", ":", "-."), strict=False):
        lines: dict[str, dict[float, float]] = {}
        for x, row in (point for points in series.values() for point in points):
            if row[column] is not None:
                where = "".join(f", {key} = {row[key]}" for key in sorted(differ))
                lines.setdefault(_label(title + where), {})[x] = row[column] * plot.scale
        for label, line in list(lines.items())[:_MOST_SERIES]:
            marker = "_" if len(line) == 1 else ""
            axes.plot(
                *zip(*sorted(line.items()), strict=True), color="#333333", linestyle=dashes, marker=marker, label=label
            )


def _label(text: object) -> str:
    shown = printable(text)
    if len(shown) > _LONGEST_LABEL:
        return "…" + shown[-_LONGEST_LABEL:]
    return style.in_legend(shown)


def _number(key: str, value: Any, row: Row | None = None) -> float | None:
    try:
        parsed = KEYS[key]["parse"](value)
    except ValueError:
        return None
    if key in ("demands", "popularity") and (spelled := law(parsed)):
        return float(spelled.partition(":")[2] or 0)
    if key in ("memory", "mirror_memory") and isinstance(parsed, str) and parsed.endswith("%"):
        return float(Fraction(parsed[:-1])) / 100 * (row["library_files"] if row else 1)
    scale = 1e6 if key in ("bandwidth", "bitrate") else 1
    return float(parsed) / scale if isinstance(parsed, int | float | Fraction) else None


def _x_axis(result: SweepTables) -> tuple[str, list[str]]:
    """Return the key that runs along x, and its values as text if they are not numbers."""
    good = [row for row in result.summary if row["runs_ok"]]
    numeric = [key for key in result.axes if key != "seed" and all(_number(key, row[key]) is not None for row in good)]
    if not result.axes:
        return "", [""]
    key = max(numeric or result.axes, key=lambda each: len(result.axes[each]))
    return key, [] if numeric else [str(value) for value in result.axes[key]]


def _place(key: str, row: Row, places: list[str]) -> float:
    return places.index(str(row.get(key, ""))) if places else _number(key, row[key], row) or 0.0


def _draw_series(
    axes: Axes, look: style.Look, label: str, how: str, points: list[tuple[float, Row]], plot: _Plot, categories: bool
) -> None:
    _, column, scale, beside, *_ = plot

    def values(name: str) -> tuple[list[float], list[float]]:
        known = [(x, row[name] * scale) for x, row in points if row[name] is not None]
        return [x for x, _ in known], [y for _, y in known]

    prefix = f"{label}, " if label else ""
    has_line = beside is not None and bool(values(beside[0])[0])
    if beside and has_line:
        shape: dict[str, Any] = {"linestyle": look.dashes}
        if categories or len(points) == 1:
            shape = {"linestyle": "", "marker": "_", "markersize": 22}
        axes.plot(*values(beside[0]), color=look.colour, label=prefix + beside[1], **shape)
    errors = [(row.get(f"{column}_ci95") or 0.0) * scale for _, row in points if row[column] is not None]
    axes.errorbar(
        *values(column),
        yerr=errors if any(errors) else None,
        color=look.colour,
        marker=look.marker,
        markerfacecolor="none",
        linestyle="" if has_line or categories else look.dashes,
        capsize=2.5,
        elinewidth=1,
        label=prefix + how + (" ± 95%" if any(errors) else ""),
    )


def _scale_x(axes: Axes, xs: list[float], places: list[str]) -> None:
    if places:
        slanted = sum(map(len, places)) > 60
        axes.set_xticks(
            range(len(places)),
            [_label(each)[-30:] for each in short_titles(places)],
            parse_math=False,
            usetex=False,
            rotation=25 * slanted,
            ha="right" if slanted else "center",
        )
        axes.set_xlim(-0.5, len(places) - 0.5)
    elif len(xs) > 2 and xs[0] > 0 and xs[-1] / xs[0] >= 30 and xs[len(xs) // 2] < xs[-1] / 4:
        axes.set_xscale("log")
        # The usual labels are typeset as mathematics, which is off so that users' text stays text.
        axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.12g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        if len(xs) <= 9:
            axes.set_xticks(xs, [f"{x:,.7g}" for x in xs])
            axes.xaxis.set_minor_locator(NullLocator())
