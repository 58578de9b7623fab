"""Pages that open offline: one file, with no script and no link to anything else."""

from base64 import b64encode
from functools import cache
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from emulator.report import (
    comparison_table,
    decision,
    facts,
    network_map,
    notation,
    room,
    sizing_text,
    timeline,
    units,
    wording,
)
from emulator.report.plain_words import in_plain_words
from emulator.request_table import Status
from emulator.results.result import Result, as_stored
from emulator.server.ledger import Explanation

if TYPE_CHECKING:
    from emulator.studies.comparison import ComparisonFields
    from emulator.studies.sizing import SizingFields
    from emulator.studies.tables import SweepTables

_MOST_LINES, _MOST_REQUESTS, _MOST_LINKS = 150, 200, 30


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("emulator.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(wording=wording, facts=facts, table=comparison_table, room=room, network_map=network_map)
    environment.globals.update(
        units=units, notation=notation, decision=decision, sizing=sizing_text, in_plain_words=in_plain_words
    )
    environment.filters["text"] = units.printable
    environment.filters["figure"] = lambda value, form=".4f": "" if value is None else format(float(value), form)
    return environment


def run_html(result: Result, whole_page: bool = True) -> str:
    """Without `whole_page`, the result is a fragment for a notebook."""
    layers = [
        {
            "layer": layer,
            "caches": _cache_grid(explanation),
            "parts": [part for part in explanation.parts if part.lines],
            "users": list(zip(explanation.caches, explanation.derivations, strict=True)),
        }
        for layer, explanation in zip(result.split, result.explanation or (), strict=False)
        if sum(len(part.lines) for part in explanation.parts) <= _MOST_LINES
    ]
    failed_first = (result.requests.table.status != Status.FAILED).argsort(kind="stable")
    return (
        _templates()
        .get_template("run.html")
        .render(
            whole_page=whole_page,
            title=wording.heading(result),
            result=result,
            timeline=timeline.timeline(result),
            width=timeline.WIDTH,
            load_height=timeline.LOAD_HEIGHT,
            layers=layers,
            network=network_map.network_map(result),
            most_links=_MOST_LINKS,
            online=as_stored(result.online),
            requests=result.requests.at(failed_first[:_MOST_REQUESTS]),
        )
    )


def _cache_grid(explanation: Explanation) -> list[dict[str, Any]]:
    """Make a row for each cache entry. Entries that differ only in the file, for every file, share one row."""
    holders: dict[str, set[int]] = {}
    files = {file for lines in explanation.caches for line in lines for file, _ in line.terms}
    for user, lines in enumerate(explanation.caches, 1):
        plain = {line.terms[0] for line in lines if len(line.terms) == 1}
        for line in lines:
            index = line.terms[0][1]
            of_every_file = len(line.terms) == 1 and all((file, index) in plain for file in files)
            name = units.printable(f"W[f,{index}]") if of_every_file else notation.combination(line)
            holders.setdefault(name, set()).add(user)
    return [{"name": name, "users": users} for name, users in holders.items()][:_MOST_LINES]


def sweep_html(result: "SweepTables", plots: dict[str, bytes], whole_page: bool = True) -> str:
    return _with_plots("sweep.html", f"Sweep over {', '.join(result.axes) or 'repeats'}", result, plots, whole_page)


def comparison_html(comparison: "ComparisonFields", plots: dict[str, bytes], whole_page: bool = True) -> str:
    return _with_plots("comparison.html", "Does coding beat the cache without it?", comparison, plots, whole_page)


def sizing_html(sizing: "SizingFields", plots: dict[str, bytes], whole_page: bool = True) -> str:
    return _with_plots("sizing.html", sizing_text.question(sizing), sizing, plots, whole_page)


def _with_plots(template: str, title: str, result: object, plots: dict[str, bytes], whole_page: bool) -> str:
    images = {name: b64encode(data).decode() for name, data in plots.items() if name.endswith(".png")}
    return _templates().get_template(template).render(whole_page=whole_page, title=title, result=result, images=images)
