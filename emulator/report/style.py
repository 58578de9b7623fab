"""The look of every plot. Series differ in dashes and markers as well as colour, so they read in grey."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colour-blind-safe palette, without its yellow.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))
_MARKERS = "os^DvP<X"
_SETTINGS: Any = {
    "text.parse_math": False,
    "text.usetex": False,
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
    "pdf.fonttype": 42,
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
    "bandwidth": "Bandwidth (bit/s)",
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


@contextmanager
def plot(
    x_label: str, y_label: str, files: dict[str, bytes], name: str, size: tuple[float, float] = (6.4, 3.9)
) -> Iterator[Axes]:
    """Draw on the axes. NAME.png and NAME.pdf then go into `files`, with the legend below the data.

    `size` is in inches, without the legend.
    """
    with rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a user's text in a script that the font lacks
        figure = Figure(layout="constrained")
        axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
        yield axes
        handles, labels = axes.get_legend_handles_labels()
        columns = 2 if max(map(len, labels), default=0) < 42 else 1
        figure.set_size_inches(size[0], size[1] + 0.21 * -(-len(labels) // columns))
        if labels:
            figure.legend(handles, labels, loc="outside lower center", ncols=columns)
        for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            out = io.BytesIO()
            figure.savefig(out, format=kind, dpi=200, metadata=metadata)
            files[f"{name}.{kind}"] = out.getvalue()
