"""Reports for the terminal. Markup is off, so users' text is printed as it is."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from emulator.errors import counted
from emulator.report import comparison_table, decision, notation, sizing_text, wording
from emulator.report.facts import facts_of
from emulator.report.units import key_text, printable, size_text

if TYPE_CHECKING:
    from emulator.results.result import Result
    from emulator.studies.comparison import ComparisonFields
    from emulator.studies.sizing import SizingFields
    from emulator.studies.tables import SweepTables

_BAR = 24
_MOST_FAILURES, _MOST_POINTS = 10, 60
_MOST_RIVALS, _WIDTH, _LONGEST_NAME = 3, 80, 18


def _console() -> Console:
    return Console(markup=False, emoji=False, highlight=False)


def _table(*columns: str, numbers: Sequence[int] = ()) -> Table:
    table = Table(box=None, pad_edge=False, show_header=any(columns), header_style="dim")
    for position, title in enumerate(columns):
        table.add_column(Text(title), justify="right" if position in numbers else "left", overflow="fold")
    return table


def print_report(result: "Result") -> None:
    console = _console()
    console.print(wording.heading(result), style="bold", soft_wrap=True)
    if advantage := wording.advantage(result):
        wins = wording.standing_of_run(result) == "wins"
        console.print(advantage, style="bold green" if wins else "bold yellow", soft_wrap=True)
    console.print(wording.verdict(result), style="bold green" if result.ok else "bold red")
    for alert in wording.alerts(result):
        console.print(alert, style="bold yellow", soft_wrap=True)
    for request in result.requests.first_failures(_MOST_FAILURES):
        console.print(
            printable(f"FAILED: user {request.user}, {request.name}: {request.reason}"), style="red", soft_wrap=True
        )
    if (failed := result.requests.statuses()["failed"]) > _MOST_FAILURES:
        console.print(f"and {failed - _MOST_FAILURES:,} more; --json lists them all")
    if result.rate.measured is None:
        console.print("No rate is given, because the scheme does not deliver every file.")
        return
    block = "█" if console.encoding.startswith("utf") else "#"
    rates = _table("Traffic", "files", "bytes", "", numbers=(1, 2))
    gap = _table("From formula to wire", "files", "", numbers=(1,))
    figures, steps = wording.rates(result, _MOST_RIVALS - 1), wording.gap(result)
    longest = max(figure.files for figure in figures) or 1
    for label, files, _, measured in figures:
        cells = (
            label,
            f"{float(files):.4f}",
            f"{round(files * result.file_size):,}",
            block * round(_BAR * files / longest),
        )
        rates.add_row(*cells, style="bold cyan" if measured else None)
    for position, (label, files, remark, _) in enumerate(steps):
        gap.add_row(label, f"{float(files):{'+' if 0 < position < len(steps) - 1 else ''}.4f}", remark)
    facts = _table("", "")
    for label, sentence in [*facts_of(result), *(("Note", note) for note in wording.remarks(result))]:
        facts.add_row(Text(label, style="dim"), sentence)
    for table in (rates, gap, facts):
        console.print()
        console.print(table)


def print_explanation(result: "Result") -> None:
    if result.explanation is None:
        print("\nNothing to explain: that takes a small system, of at most 16 users who all ask at once.")
        return
    print("\nDemands: " + ", ".join(f"d{request.user} = {request.file}" for request in result.requests))
    for layer, explanation in zip(result.split, result.explanation, strict=True):
        if len(result.split) > 1:
            print(f"\n== {layer.share} of each file: {layer.scheme} ==")
        print("\n".join(notation.layer_lines(explanation, [request.file for request in result.requests])))


def print_sweep(result: "SweepTables") -> None:
    console, count = _console(), len(result.axes)
    payload = "counted" if result.scenario.get("mode") == "count" else "measured"
    rates = [(payload, "measured"), ("± 95%", "measured_ci95"), ("theory", "theory")]
    service = wording.service_columns(result)
    has_bound = (
        not service and "memory" in result.axes and any(row["lower_bound"] is not None for row in result.summary)
    )
    rates += [("bound", "lower_bound")] * has_bound
    columns = service or [(title, name, "{:.4f}".format) for title, name in rates]
    titles = [title for title, _, _ in columns]
    table = _table(*result.axes, "advantage", "rival", "runs", *titles, numbers=range(count + 2, count + 7))
    if has_bound:  # Narrower gaps keep the extra column within 80 characters.
        table.padding = (0, 1, 0, 0)
    for row in result.summary[:_MOST_POINTS]:
        figures = ("" if row[name] is None else text(row[name]) for _, name, text in columns)
        values = (key_text(key, row[key]) if key == "bandwidth" else printable(row[key]) for key in result.axes)
        cell = wording.advantage_cell(row, wording.sweep_standing(result, row))
        table.add_row(*values, cell, row["rival"] or "", f"{row['runs_ok']}/{row['runs']}", *figures)
    console.print(table)
    for note in [wording.ADVANTAGE, *[wording.BOUND] * has_bound, *result.notes]:
        console.print(note, soft_wrap=True)
    if len(result.summary) > _MOST_POINTS:
        console.print(f"and {len(result.summary) - _MOST_POINTS:,} more points; --out writes them all to summary.csv")
    for row in [row for row in result.summary if row["reason"]][:_MOST_FAILURES]:
        point = ", ".join(f"{key} = {row[key]}" for key in result.axes)
        console.print(printable(f"{row['status']} at {point or 'the one point'}: {row['reason']}"), soft_wrap=True)


def print_comparison(comparison: "ComparisonFields") -> None:
    console = _console()
    console.print(
        printable(comparison.verdict),
        style="bold green" if comparison.outcome == "wins" else "bold yellow",
        soft_wrap=True,
    )
    for note in filter(wording.is_alert, comparison.notes):
        console.print(printable(note), style="bold yellow", soft_wrap=True)
    if comparison.ranking:
        console.print()
        _print_ranking(console, comparison)
    if costs := comparison_table.costs(comparison):
        console.print()
        table = _table("", "")
        for label, sentence in costs:
            table.add_row(Text(label, style="dim"), sentence)
        console.print(table)
    console.print()
    for each in comparison.refused:
        console.print(printable(f"{each['scheme']}: {each['status']}: {each['reason']}"), soft_wrap=True)
    for note in [*comparison_table.method(comparison), *comparison.notes]:
        if not wording.is_alert(note):
            console.print(printable(note), soft_wrap=True)


def _print_ranking(console: Console, comparison: "ComparisonFields") -> None:
    """Print within 80 columns: long names are cut, and the last columns give way. The page has them all."""
    rows = comparison_table.rows(comparison, _MOST_RIVALS)
    titles = comparison_table.headings(rows)
    lines = [titles, *([row.cells.get(title, "") for title in titles] for row in rows)]
    for line in lines:
        while cell_len(line[0]) > _LONGEST_NAME:
            line[0] = "~" + line[0][2:]
    widths = [max(cell_len(line[column]) for line in lines) for column in range(len(titles))]
    while sum(widths) + 2 * (len(widths) - 1) > _WIDTH:
        widths.pop()
    table = _table(*titles[: len(widths)], numbers=[1, *range(3, len(widths))])
    for row, line in zip(rows, lines[1:], strict=True):
        table.add_row(*line[: len(widths)], style="cyan" if row.kind == comparison_table.CODED else None)
    console.print(table)


def print_sizing(sizing: "SizingFields") -> None:
    console = _console()
    console.print(f"{sizing_text.question(sizing)} {sizing_text.limit_text(sizing)}", style="bold", soft_wrap=True)
    console.print(
        sizing_text.verdict(sizing), style="bold green" if sizing.outcome == "wins" else "bold yellow", soft_wrap=True
    )
    for note in filter(wording.is_alert, sizing.notes):
        console.print(printable(note), style="bold yellow", soft_wrap=True)
    limited = "stalled" if sizing.has_viewers else "p95 wait"
    table = _table(
        "", sizing.find, f"over {counted(sizing.repeats, 'seed')}", limited, "placement", numbers=range(1, 5)
    )
    for side, answer in sizing.answers.items():
        name = decision.TITLES[side] + f"\n  {printable(answer.scheme)}" * (side != "unicast" and bool(answer.scheme))
        own = answer.service if answer.value is not None else None
        figures = (sizing_text.measure_text(own), size_text(own.placement)) if own else ()
        found = sizing_text.answer_text(sizing, answer), sizing_text.spread_text(sizing, answer)
        table.add_row(name, *found, *figures, style="cyan" if side == "coded" else None)
    console.print()
    console.print(table)
    console.print()
    for note in [*sizing_text.remarks(sizing), *sizing.notes]:
        if not wording.is_alert(note):
            console.print(printable(note), soft_wrap=True)
