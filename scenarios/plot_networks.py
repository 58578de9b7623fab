"""Rate and airtime against M on every network, measured beside the formulas. It writes the PNG that it is given."""

import sys
from fractions import Fraction
from typing import Any

from matplotlib.figure import Figure

from emulator import Scenario, run

USERS = 10
# At the full speed, a file takes one second.
SYSTEM = Scenario(files=USERS, users=USERS, file_size=252_000, bandwidth=8 * 252_000, scheme="man", mode="inline")
ONE_SLOW = [2 * 252_000] + [8 * 252_000] * (USERS - 1)
NETWORKS: dict[str, dict[str, Any]] = {
    "single link; mirrors that forward": {"network": "mirrors:5"},
    "ring:2": {"network": "ring:2"},
    "subsets:2, 5 caches": {"network": "subsets:2"},
    "d2d": {"network": "d2d"},
    "mirrors:5, each caching 2 files": {"network": "mirrors:5", "mirror_memory": 2},
    "antennas:2": {"network": "antennas:2"},
}
SPEEDS: dict[str, dict[str, Any]] = {
    "man": {},
    "uncoded": {"scheme": "uncoded"},
    "man, one user at 1/4 speed": {"bandwidth": ONE_SLOW},
    "uncoded, one user at 1/4 speed": {"bandwidth": ONE_SLOW, "scheme": "uncoded"},
}
MEMORIES = [Fraction(memory) for memory in range(1, USERS + 1)]
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def plot(memories: list[Fraction]) -> Figure:
    figure = Figure(figsize=(9.6, 3.9), layout="constrained")
    left, right = figure.subplots(1, 2)
    for axes, cases, title in (left, NETWORKS, "Rate of man on the first hop (files)"), (right, SPEEDS, "Airtime (s)"):
        for (label, keys), colour, marker in zip(cases.items(), COLOURS, "os^DvP", strict=False):
            reports = [run(SYSTEM.replace(memory=memory, **keys)) for memory in memories]
            assert all(report.ok for report in reports)
            pairs = [
                (r.rate.theory, r.rate.measured) if axes is left else (r.airtime_theory, r.airtime) for r in reports
            ]
            axes.plot(memories, [formula for formula, _ in pairs], color=colour, linewidth=1.2)
            axes.plot(memories, [seen for _, seen in pairs], marker, color=colour, fillstyle="none", label=label)
        axes.set(xlabel="Cache size M (files)", ylabel=title, ylim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, fontsize=8.5)
    return figure


if __name__ == "__main__":
    plot(MEMORIES).savefig(sys.argv[1] if sys.argv[1:] else "networks.png", dpi=130)
