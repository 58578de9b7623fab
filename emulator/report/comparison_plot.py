"""A comparison's chart: a bar for each scheme, the best on top."""

from emulator.report import comparison_table, style
from emulator.studies.comparison import Comparison


def draw(comparison: Comparison) -> dict[str, bytes]:
    """The files by name."""
    files: dict[str, bytes] = {}
    rows = comparison_table.rows(comparison)
    with style.plot("On the wire (MB), with 95% intervals", "", files, "ranking") as axes:
        for counted, label, colour in (
            (False, "run" if comparison.decoded else "planned", style.look(0).colour),
            (True, "counted", "#b4b4b4"),
        ):
            if own := [(place, row) for place, row in enumerate(rows) if row.counted == counted]:
                wires, margins = [row.wire / 1e6 for _, row in own], [row.margin / 1e6 for _, row in own]
                axes.barh(
                    [place for place, _ in own], wires, xerr=margins, color=colour, label=label, capsize=3, zorder=2
                )
        axes.set_yticks(range(len(rows)), [row.cells[0][-40:] for row in rows])
        axes.invert_yaxis()
        axes.grid(visible=False, axis="y")
    return files
