"""A check's result, with its table and its figure."""

from html import escape
from typing import TYPE_CHECKING

from emulator.errors import InputError
from emulator.report import check_text, latex
from emulator.report.frames import frame_of
from emulator.results.result import as_stored
from emulator.theory.curves import Tradeoff, tradeoff, why_no_curves
from emulator.theory.findings import CheckFields

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_DRAWN = ("uncoded", "man", "yma", "best")


class Check(CheckFields):
    """A `Check` has what `emulator.check` found: the fields of check.json, with rates as exact fractions."""

    def __str__(self) -> str:
        return "\n".join(check_text.lines(self))

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"

    def to_frame(self) -> "DataFrame":
        """Return the rates for each number of distinct files."""
        return frame_of({"by_distinct": as_stored(self.by_distinct)}, "by_distinct")

    def to_latex(self) -> str:
        """Return the worst and the mean rate beside the best built-in scheme and bound, as a `booktabs` table."""
        if self.failure:
            raise InputError(f"scheme: it has no rate, since {self.failure.reason}")
        return latex.check_latex(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the worst rate among the built-in schemes' curves and the bounds."""
        from emulator.report import style, tradeoff_plot

        return style.draw_on(ax, {"": tradeoff_plot.chart(among_curves(self))}, "")


def among_curves(found: CheckFields) -> Tradeoff:
    own, system = found.as_corner(on_average=False), found.system
    if reason := why_no_curves(system):
        raise InputError(f"plot: {reason}")
    return tradeoff(system, [name for name in _DRAWN if name in system.schemes], False)._replace(own=[own])
