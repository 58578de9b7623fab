"""A check in words and tables, for the terminal and for a paper."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from emulator.errors import counted
from emulator.formulas.demands import Demands
from emulator.inputs.own_array import title_of
from emulator.report.units import count_text, printable, short_fraction
from emulator.report.wording import system_text
from emulator.theory.findings import CheckFields, RateComparison


class Line(NamedTuple):
    label: str
    rate: Fraction
    remark: str


def verdict(found: CheckFields) -> str:
    tried = f"all {counted(found.demands, 'demand')}" if found.exhaustive else f"a sample of {found.demands:,} demands"
    if found.failure:
        return f"FAILED on {found.failure.failing:,} of {tried.replace('all', 'the')}."
    if found.exhaustive:
        return f"Every user decodes on {tried}."
    every = count_text(found.scenario.files**found.scenario.users)
    return (
        f"Every user decodes on {tried} of the {every}. This is no proof. The sample has each {found.covers}; "
        "its worst rate may be too low, and its mean is an estimate."
    )


def warnings(found: CheckFields) -> list[str]:
    if not (wrong := found.wrong_formula):
        return []
    words = (
        f"Its own formula differs from its packets on {counted(wrong.differing, 'demand')}. "
        f"For {_listed(wrong.demands)} it gives {wrong.formula}, and the packets take {wrong.counted}."
    )
    return [words]


def blocks(found: CheckFields) -> dict[str, list[Line]]:
    """Return the worst case and the mean, each beside the best built-in scheme and the best bound."""
    if found.worst_rate is None or found.worst_demands is None or found.average_rate is None:
        return {}
    title = title_of(found.scenario.scheme)
    worst = _beside(title, found.worst_rate, found.worst, f"for {_listed(found.worst_demands)}")
    if found.mirror_rate is not None:
        worst.append(Line("Its busiest mirror", found.mirror_rate, ""))
    names = ("Worst case", "Mean, uniform demands") if found.exhaustive else ("Worst in the sample", "Mean, estimated")
    return dict(zip(names, (worst, _beside(title, found.average_rate, found.average)), strict=True))


def lines(found: CheckFields) -> Iterator[str]:
    yield f"{system_text(found.scenario)}, {counted(found.pieces, 'piece')}"
    yield verdict(found)
    if failure := found.failure:
        yield printable(f"The first is {_listed(failure.demands)}, where {failure.reason}. To see it:")
        yield printable(f"  {failure.command}")
    yield from warnings(found)
    tables = blocks(found)
    width = max(
        (len(printable(text)) for title, own in tables.items() for text in (title, *(line.label for line in own))),
        default=0,
    )
    for title, own in tables.items():
        yield f"\n{title:<{width}}{'rate':>10}{'exactly':>12}"
        for label, rate, remark in own:
            yield f"{printable(label):<{width}}{_figures(rate)}  {remark}".rstrip()
    if found.by_distinct:
        yield f"\n{'Distinct files':<{width}}{'worst':>10}{'exactly':>12}{'mean':>10}{'exactly':>12}{'demands':>10}"
    for distinct, demands, worst, mean in found.by_distinct:
        yield f"{distinct:<{width}}{_figures(worst)}{_figures(mean)}{demands:>10,}"
    if tables and found.worst.bound is None:
        yield "\nThe lower bounds are for one link and a cache of one size for each user, and are left out."
    if found.notes:
        yield "\n" + "\n".join(map(printable, found.notes))


def _beside(title: str, rate: Fraction, standing: RateComparison, remark: str = "") -> list[Line]:
    found = [Line(title, rate, "; ".join(filter(None, (standing.optimality, remark))))]
    if standing.built_in_rate is not None:
        found.append(Line("Best built-in scheme", standing.built_in_rate, standing.built_in or ""))
    if standing.lower_bound is not None:
        found.append(Line("Lower bound", standing.lower_bound, standing.bound or ""))
    return found


def _figures(rate: Fraction) -> str:
    return f"{float(rate):>10.4f} {short_fraction(rate):>11}"


def _listed(demands: Demands) -> str:
    return f"demands {','.join(map(str, demands))}"
