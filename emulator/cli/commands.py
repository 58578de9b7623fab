"""The commands that move bytes. Each loads only what it needs, and returns the exit status."""

import sys
from argparse import Namespace
from typing import Any

from emulator import api
from emulator.cli.progress import showing_progress
from emulator.errors import InputError
from emulator.inputs.key_file import read_key
from emulator.inputs.scenario import KEYS, Scenario
from emulator.inputs.scenario_file import read_scenario
from emulator.network.loop import run_to_end
from emulator.report.wording import printable
from emulator.results.folder import OutputFolder
from emulator.results.result import Result


def _scenario(arguments: Namespace) -> tuple[Scenario, dict[str, Any] | None]:
    """The scenario and its [sweep] table. A flag overrides both."""
    keys, table = read_scenario(arguments.scenario) if arguments.scenario else ({}, None)
    flags = {key: getattr(arguments, key) for key in KEYS if getattr(arguments, key) is not None}
    return Scenario(**keys | flags), table and {key: values for key, values in table.items() if key not in flags}


def _show(result: Result, as_json: bool, explain: bool = False) -> int:
    if as_json:
        sys.stdout.write(result.to_json(explain))
        if failed := [request for request in result.requests if request.status == "failed"]:
            print(
                printable(f"ccemu: {len(failed):,} of the requests failed; the first: {failed[0].reason}"),
                file=sys.stderr,
            )
    else:
        from emulator.report import terminal

        terminal.print_report(result)
        if explain:
            terminal.print_explanation(result)
    return 0 if result.ok else 1


def run(arguments: Namespace) -> int:
    scenario, table = _scenario(arguments)
    if table:
        print("ccemu: the [sweep] table is left aside; ccemu sweep runs it", file=sys.stderr)
    with showing_progress() as progress:
        report = api.run(scenario, out=arguments.out, explain=arguments.explain, progress=progress)
    return _show(report, arguments.json, arguments.explain)


def decode(arguments: Namespace) -> int:
    from emulator.modes.audit import decode_files

    for path in decode_files(arguments.cache, arguments.broadcast, arguments.out, read_key(arguments.key_file)):
        print(printable(f"verified {path}"))
    return 0


def sweep(arguments: Namespace) -> int:
    from emulator.report.terminal import print_sweep

    scenario, table = _scenario(arguments)
    if table is None and arguments.repeats is None:
        raise InputError(
            f'sweep: {arguments.scenario} has no [sweep] table; add one, with lines such as memory = ["1/3", 1]'
        )
    options = {name: getattr(arguments, name) for name in ("out", "repeats", "jobs", "scheduler")}
    with showing_progress() as progress:
        result = api.sweep(scenario, table, **options, progress=progress)
    print_sweep(result)
    print(printable(f"Wrote {arguments.out / 'report.html'}, with runs.csv, summary.csv and the plots beside it."))
    if all(row["status"] == "refused" for row in result.runs):
        raise InputError(f"every point was refused; the first: {result.runs[0]['reason']}")
    return 0 if result.ok else 1


def figures(arguments: Namespace) -> int:
    from emulator.report.paper_plots import draw
    from emulator.studies.paper import NAMES, paper_figures

    folder = OutputFolder(arguments.out, "figures")
    folder.claim(f"{name}.{kind}" for name in NAMES for kind in ("png", "pdf", "csv"))
    with showing_progress() as progress:
        found = paper_figures(arguments.jobs, progress)
    for figure in found:
        for name, data in draw(figure).items():
            folder.write(name, data)
        print(printable(f"Wrote {arguments.out / figure.name}.png, .pdf and .csv"))
    return 0


def serve(arguments: Namespace) -> int:
    from emulator.modes.serve import serve as serve_users

    if not 0 <= arguments.ttl <= 255:
        raise InputError(f"ttl: {arguments.ttl} will not do; give 0 to 255")
    folder = arguments.out and OutputFolder(arguments.out, "run")
    network = (arguments.listen, arguments.broadcast, read_key(arguments.key_file), arguments.ttl)
    result = run_to_end(serve_users(_scenario(arguments)[0], *network, folder))
    if folder:
        api.write_reports(result, folder)
    return _show(result, arguments.json)


def join(arguments: Namespace) -> int:
    from emulator.modes.join import join as join_server

    if arguments.user is not None and not 1 <= arguments.user < 1 << 32:
        raise InputError(f"user: {arguments.user} will not do; users are numbered from 1")
    slot, secret = arguments.user and arguments.user - 1, read_key(arguments.key_file)
    outcomes = run_to_end(
        join_server(arguments.server, arguments.cache, arguments.request, arguments.out, secret, slot)
    )
    failed = [outcome for outcome in outcomes if outcome.status != "verified"]
    for outcome in failed:
        print(printable(f"ccemu: request {outcome.file}: {outcome.reason}"), file=sys.stderr)
    return 2 if any(outcome.declined for outcome in failed) else 1 if failed else 0
