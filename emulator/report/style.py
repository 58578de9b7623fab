"""The look of every plot. Series differ in dashes and markers as well as colour, so they read in grey."""

import io
import textwrap
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emulator.errors import InputError, nearest, shown

# This is Okabe and Ito's colour-blind-safe palette, without its yellow.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))
_MARKERS = "os^DvP<X"
# A column of IEEE's journals is this wide.
COLUMN_INCHES, _CHARACTERS_IN_A_COLUMN = 3.5, 50
_AS_TEXT: Any = {"text.parse_math": False, "text.usetex": False}
_SETTINGS: Any = _AS_TEXT | {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.grid": True,
    "grid.color": "#e4e4e4",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "lines.linewidth": 1.5,
    "pdf.fonttype": 42,  # This is TrueType, since publishers refuse Type 3.
    "pdf.use14corefonts": False,
    "savefig.bbox": "standard",
}
_IN_A_COLUMN = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "legend.handlelength": 2.4,
    "legend.columnspacing": 1,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
}

AXIS_LABELS = {
    "memory": "Cache size M (files)",
    "mirror_memory": "Cache size of a mirror (files)",
    "users": "Number of users K",
    "files": "Number of files N",
    "file_size": "File size F (bytes)",
    "pieces": "Pieces per file",
    "max_pieces": "Budget of pieces per file, max_pieces",
    "demands": "Zipf exponent of the demands",
    "popularity": "Zipf exponent that the server expects",
    "caches": "Number of caches",
    "bandwidth": "Bandwidth (Mbit/s)",
    "bitrate": "Bitrate (Mbit/s)",
    "segment": "Segment (s)",
    "startup": "Start-up time (s)",
    "buffer": "Buffer (s)",
    "audience": "Number of users in the log",
    "delay": "Delay (s)",
    "loss": "Loss (probability per datagram)",
    "burst": "Mean run of losses (datagrams)",
    "mtu": "MTU (bytes)",
    "arrival_rate": "Arrival rate (users/s)",
    "max_wait": "Longest hold, max_wait (s)",
    "stay": "Mean stay (s)",
}
RATE_LABEL = "Delivery rate R (files)"


class Look(NamedTuple):
    colour: str
    dashes: Any
    marker: str


def look(number: int) -> Look:
    return Look(_COLOURS[number % len(_COLOURS)], _DASHES[number % len(_DASHES)], _MARKERS[number % len(_MARKERS)])


def in_legend(label: str) -> str:
    """Matplotlib leaves a label that starts with an underscore out of the legend, so it gets a space first."""
    return f" {label}" if label.startswith("_") else label


class Chart(NamedTuple):
    """`size` is in inches, without the legend."""

    x_label: str
    y_label: str
    draw: Callable[[Axes], None]
    size: tuple[float, float] = (6.4, 3.9)


def files_of(charts: Mapping[str, Chart], with_pdf: bool = True) -> dict[str, bytes]:
    """Draw each chart as NAME.png for a screen, and as NAME.pdf as wide as a journal's column."""
    files = {f"{name}.png": _saved(chart, "png") for name, chart in charts.items()}
    return files | {f"{name}.pdf": _saved(chart, "pdf") for name, chart in charts.items() if with_pdf}


def draw_on(axes: Axes | None, charts: Mapping[str, Chart], name: str) -> Axes:
    """Draw a chart in the caller's own matplotlib style."""
    if name not in charts:
        raise InputError(f"what: this result has no plot {shown(name)}; {nearest(str(name), charts)}")
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    with rc_context(_AS_TEXT):
        axes.set(xlabel=charts[name].x_label, ylabel=charts[name].y_label)
        charts[name].draw(axes)
        if axes.get_legend_handles_labels()[1]:
            axes.legend(fontsize="small")
    return axes


def _saved(chart: Chart, kind: str) -> bytes:
    in_column, out = kind == "pdf", io.BytesIO()
    with rc_context(_SETTINGS | (_IN_A_COLUMN if in_column else {})), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A user's text may be in a script that the font lacks.
        figure, (width, height) = Figure(layout="constrained"), chart.size
        axes = figure.add_subplot(xlabel=chart.x_label, ylabel=chart.y_label)
        chart.draw(axes)
        handles, labels = axes.get_legend_handles_labels()
        line, longest_of_two = 0.21, 41
        if in_column:
            width, height, line, longest_of_two = COLUMN_INCHES, height * max(0.62, COLUMN_INCHES / width), 0.15, 24
            labels = [textwrap.fill(label, _CHARACTERS_IN_A_COLUMN) for label in labels]
            axes.set_title(textwrap.fill(axes.get_title(), _CHARACTERS_IN_A_COLUMN))
        columns = 2 if max(map(len, labels), default=0) <= longest_of_two else 1
        figure.set_size_inches(width, height + line * -(-sum(1 + each.count("\n") for each in labels) // columns))
        if labels:
            figure.legend(handles, labels, loc="outside lower center", ncols=columns)
        figure.savefig(out, format=kind, dpi=200, metadata={"CreationDate": None} if in_column else None)
    return out.getvalue()
