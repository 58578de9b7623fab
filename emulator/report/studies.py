"""Results as `compare`, `size` and `sweep` return them: with their tables, plots and pages."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from emulator.report import latex, sizing_text
from emulator.report.frames import frame_of
from emulator.studies import comparison, sizing, tables
from emulator.version import __version__

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


class Comparison(comparison.ComparisonFields):
    """A `Comparison` has several schemes' results on the same requests. In a notebook it shows as a page."""

    def to_frame(self, what: str = "ranking") -> "DataFrame":
        """Return the `ranking`, the counted `baselines` or the `refused` schemes as a data frame."""
        baselines = ({"rival": name, **figures} for name, figures in self.baselines.items() if figures)
        return frame_of({"ranking": self.ranking, "baselines": baselines, "refused": self.refused}, what)

    def to_latex(self) -> str:
        return latex.comparison_latex(self)

    def plot(self, ax: "Axes | None" = None, what: str = "ranking") -> "Axes":
        """Draw on these axes, or on a new figure. `what` may also be `load`, `popularity` or `requests`."""
        from emulator.report import comparison_plot, style

        return style.draw_on(ax, comparison_plot.charts(self), what)

    def _repr_html_(self) -> str:
        from emulator.report import comparison_plot, html, style

        return html.comparison_html(
            self, style.files_of(comparison_plot.charts(self), with_pdf=False), whole_page=False
        )


class Sizing(sizing.SizingFields):
    """A `Sizing` has an answer each for `coded`, `rival` and `unicast`. In a notebook it shows as a page."""

    @property
    def verdict(self) -> str:
        return sizing_text.verdict(self)

    def to_dict(self) -> dict[str, Any]:
        return {"format": sizing.FORMAT, "version": __version__, "ok": self.ok, "verdict": self.verdict, **asdict(self)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2) + "\n"

    def to_frame(self, what: str = "runs") -> "DataFrame":
        """Return the `runs` that the search made, or the three `answers`, as a data frame."""
        own = ("scheme", "value", "low", "high")
        answers = ({"side": side} | {key: getattr(each, key) for key in own} for side, each in self.answers.items())
        return frame_of({"runs": self.runs, "answers": answers}, what)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the stalls, or the wait, on these axes or on a new figure."""
        from emulator.report import sizing_plot, style

        return style.draw_on(ax, sizing_plot.charts(self), "stalls")

    def _repr_html_(self) -> str:
        from emulator.report import html, sizing_plot, style

        return html.sizing_html(self, style.files_of(sizing_plot.charts(self), with_pdf=False), whole_page=False)


class SweepResult(tables.SweepTables):
    """A `SweepResult` has a grid of runs. In a notebook it shows as a page."""

    def to_frame(self, what: str = "summary") -> "DataFrame":
        """Return the `summary`, with a row for each point, or the `runs` as a data frame."""
        return frame_of({"summary": self.summary, "runs": self.runs}, what)

    def to_latex(self) -> str:
        return latex.sweep_latex(self)

    def plot(self, ax: "Axes | None" = None, what: str = "rate") -> "Axes":
        """Draw on these axes, or on a new figure. `what` is the name of any of the sweep's plots."""
        from emulator.report import style, sweep_plots

        return style.draw_on(ax, sweep_plots.charts(self, every=True), what)

    def _repr_html_(self) -> str:
        from emulator.report import html, style, sweep_plots

        return html.sweep_html(self, style.files_of(sweep_plots.charts(self), with_pdf=False), whole_page=False)
