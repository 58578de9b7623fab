"""A sizing's chart: the stalls, or the wait, against what was searched for. Each marker is a run."""

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from emulator.bit_rates import bit_rate_unit
from emulator.report import style
from emulator.report.decision import TITLES
from emulator.report.units import printable, size_unit
from emulator.report.wording import short_titles
from emulator.studies.sizing import SizingFields

_SIZE, _LONGEST_NAME = (4.6, 3.1), 16
_LOOKS = {"coded": style.look(0), "rival": style.look(1), "unicast": style.look(6)}
# Runs that are further from all answers than this factor would only squeeze the rest.
_REACH = 4


def charts(sizing: SizingFields) -> dict[str, style.Chart]:
    column, factor = ("stalled", 100) if sizing.has_viewers else ("wait_p95", 1)
    answers = [each.value for each in sizing.answers.values() if each.value]
    least, most = (min(answers) / _REACH, max(answers) * _REACH) if answers else (0, float("inf"))
    lines = {
        side: [
            (run[sizing.find], factor * run[column])
            for run in sizing.runs
            if (run["scheme"], run["repeat"]) == (answer.scheme, 1) and run[column] is not None
            if least <= run[sizing.find] <= most or sizing.find == "memory"
        ]
        for side, answer in sizing.answers.items()
    }
    values = [value for line in lines.values() for value, _ in line]
    x_label, scale = _x_axis(sizing, max(values, default=1))

    def draw(axes: Axes) -> None:
        for side, line in lines.items():
            look, name = _LOOKS[side], printable(short_titles([sizing.answers[side].scheme or ""])[0])[-_LONGEST_NAME:]
            axes.plot(
                *([value / scale for value, _ in line], [measure for _, measure in line]),
                color=look.colour,
                linestyle=look.dashes,
                marker=look.marker,
                markersize=3.5,
                label=TITLES[side] + f" ({name})" * (side != "unicast"),
                clip_on=False,
            )
        axes.axhline(limit := factor * sizing.limit, color="#555555", linewidth=0.8, linestyle=":", label="The limit")
        axes.set_yscale("symlog", linthresh=limit or 0.01, linscale=0.6)
        axes.set_ylim(bottom=0)
        if values and 0 < 12 * min(values) < max(values):
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if max(values) < 300 * min(values) else (1,)))
        for axis in (axes.xaxis, axes.yaxis):  # The usual labels are typeset as mathematics, which is turned off.
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
            axis.set_minor_formatter(NullFormatter())

    y_label = "Stalls (% of the time watched)" if sizing.has_viewers else "95th percentile of the wait (s)"
    return {"stalls": style.Chart(x_label, y_label, draw, _SIZE)}


def _x_axis(sizing: SizingFields, highest: float) -> tuple[str, float]:
    if sizing.find == "bandwidth":
        unit, scale = bit_rate_unit(highest / 5)
        return f"Link ({unit})", scale
    if sizing.find == "viewers":
        return "Viewers" if sizing.has_viewers else "Users", 1
    file_size = max(1, sizing.system["library_bytes"]) / sizing.system["files"]
    unit, scale = size_unit(highest * file_size / 5)
    return f"Each cache ({unit})", scale / file_size
