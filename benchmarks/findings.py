"""A measurement set against its target."""

from collections.abc import Sequence
from typing import NamedTuple

from benchmarks.measuring import Measurement, median_ratio, median_seconds

MIB = 1 << 20
# A run may take this many times as long as an earlier release's, since a tenth is noise.
MOST_SLOWER = 1.1


class Finding(NamedTuple):
    what: str
    measured: str
    target: str
    met: bool


def _seconds(one: Sequence[Measurement], other: Sequence[Measurement]) -> str:
    return f"{median_seconds(one):.2f} s / {median_seconds(other):.2f} s"


def ratio(what: str, measured: Sequence[Measurement], baseline: Sequence[Measurement], most: float) -> Finding:
    times = median_ratio(measured, baseline)
    return Finding(
        what, f"{times:.2f} times ({_seconds(measured, baseline)})", f"at most {most:g} times", times <= most
    )


def speedup(what: str, measured: Sequence[Measurement], baseline: Sequence[Measurement], least: float) -> Finding:
    times = median_ratio(baseline, measured)
    return Finding(
        what, f"{times:.2f} times as fast ({_seconds(baseline, measured)})", f"at least {least:g}", times >= least
    )


def same_or_less(what: str, now: int, before: int) -> Finding:
    return Finding(what, f"{now:,}", f"at most {before:,}", now <= before)


def within(what: str, peak: float, most: float) -> Finding:
    return Finding(what, f"{peak / MIB:,.0f} MiB", f"at most {most / MIB:,.0f} MiB", peak <= most)


def memory(what: str, measured: Sequence[Measurement], most: float | None = None) -> Finding:
    """Without `most`, the target is 1.5 times the run's data and 400 MiB."""
    if most is None:
        report = measured[0].report
        data = (
            report["scenario"]["files"] * report["file_size"] + report["bytes"]["placement"] + report["bytes"]["wire"]
        )
        most = 1.5 * data + 400 * MIB
    return within(f"{what}: peak memory", max(each.peak_bytes for each in measured), most)
