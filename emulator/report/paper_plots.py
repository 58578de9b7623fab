"""The paper's four plots, as PNG, PDF and CSV."""

from matplotlib.axes import Axes

from emulator.report import style
from emulator.report.spreadsheet import to_csv
from emulator.studies.paper import PaperFigure

# This has each scheme's name in the legend, and its look, which is the same in every plot.
_SCHEMES = {
    "gbc": ("GBC (centralized)", 0),
    "prior": ("Best before GBC (CFL, AG, MAN)", 1),
    "wtp": ("WTP", 2),
    "gbd": ("GBD", 1),
    "dec-wtp": ("Decentralized WTP", 2),
    "dec-man": ("Decentralized MAN", 3),
    "adaptive": ("Adaptive", 4),
}
_BOUNDS = {
    "stc": ("STC lower bound", "#333333", (0, (9, 2, 1.5, 2, 1.5, 2))),
    "cut-set": ("Cut-set lower bound", "#777777", ":"),
}


def draw(figure: PaperFigure) -> dict[str, bytes]:
    def draw_series(axes: Axes) -> None:
        axes.set_title(figure.title)
        for scheme, kind, points in figure.series:
            xs, ys = [float(x) for x, _ in points], [y for _, y in points]
            if kind == "bound":
                label, colour, dashes = _BOUNDS[scheme]
                axes.plot(xs, ys, color=colour, linestyle=dashes, linewidth=1, label=label)
                continue
            label, number = _SCHEMES[scheme]
            colour, dashes, marker = style.look(number)
            if kind == "theory":
                axes.plot(xs, ys, color=colour, linestyle=dashes, label=label)
            else:
                fill = colour if scheme == "adaptive" else "none"
                axes.plot(xs, ys, marker, color=colour, markerfacecolor=fill, label=f"{label}, measured", zorder=3)

    files = style.files_of({figure.name: style.Chart(style.AXIS_LABELS[figure.x_key], style.RATE_LABEL, draw_series)})
    rows = [
        {"scheme": scheme, "kind": kind, figure.x_key: x if isinstance(x, int) else float(x), "rate": y}
        for scheme, kind, points in figure.series
        for x, y in points
    ]
    return files | {f"{figure.name}.csv": to_csv(rows).encode()}
