"""The commands that move bytes. Each loads only what it needs, and returns the exit status."""

import os
import signal
import sys
from argparse import Namespace
from contextlib import suppress
from typing import Any

from emulator import api
from emulator.cli import interruption
from emulator.cli.options import key_of, parsed
from emulator.cli.own_class import scheme_of, schemes_of
from emulator.cli.progress import showing_progress
from emulator.control import Stop, SweepOptions
from emulator.errors import InputError
from emulator.inputs import values
from emulator.inputs.key_file import read_key
from emulator.inputs.scenario import KEYS, Scenario
from emulator.inputs.scenario_file import read_scenario
from emulator.loop import run_to_end
from emulator.report.units import printable
from emulator.results.folder import OutputFolder
from emulator.results.result import Result
from emulator.storage.run_files import PAGE, REPORT


def _scenario(arguments: Namespace) -> tuple[Scenario, dict[str, Any] | None]:
    """Return the scenario and its [sweep] table. A flag overrides both."""
    keys, table = read_scenario(arguments.scenario) if arguments.scenario else ({}, None)
    flags = {key: getattr(arguments, key) for key in KEYS if getattr(arguments, key) is not None}
    if "scheme" in flags:
        flags["scheme"] = scheme_of(flags["scheme"])
    return Scenario(**keys | flags), table and {key: listed for key, listed in table.items() if key not in flags}


def _one_scenario(arguments: Namespace) -> Scenario:
    scenario, table = _scenario(arguments)
    if table:
        print("ccemu: the [sweep] table is left aside; ccemu sweep runs it", file=sys.stderr)
    return scenario


def _show(result: Result, as_json: bool, explain: bool = False) -> int:
    if as_json:
        for part in result.json_parts(explain):
            sys.stdout.write(part)
        for first in result.requests.first_failures(1):
            failed = result.requests.statuses()["failed"]
            print(printable(f"ccemu: {failed:,} of the requests failed; the first: {first.reason}"), file=sys.stderr)
    else:
        from emulator.report import terminal

        terminal.print_report(result)
        if explain:
            terminal.print_explanation(result)
    return 0 if result.ok else 1


def _stop_on_interruption(instead: str) -> Stop:
    stop = Stop()

    def take_interruption() -> bool:
        taken, stop.asked = stop.under_way and not stop.asked, True
        if taken:
            with suppress(OSError):  # A signal handler may not use sys.stderr, which could be in mid-write.
                os.write(2, f"\nccemu: interrupted; {instead}. Ctrl-C again gives that up.\n".encode())
        return taken

    interruption.takers[:] = [take_interruption]
    return stop


def run(arguments: Namespace) -> int:
    scenario, stop = _one_scenario(arguments), _stop_on_interruption("reporting what was served")
    with showing_progress() as progress:
        report = run_to_end(
            api.run_until(stop, scenario, arguments.out, arguments.explain, progress, key_of(arguments))
        )
    status = _show(report, arguments.json, arguments.explain)
    return interruption.INTERRUPTED if stop.asked else status


def check(arguments: Namespace) -> int:
    scenario, most = _one_scenario(arguments), parsed("max_demands", arguments.max_demands, values.whole(1, 10**9))
    with showing_progress() as progress:
        found = api.check_as_typed(scenario, arguments.scheme, most, arguments.out, progress)
    if arguments.json:
        sys.stdout.write(found.to_json())
        if found.failure:
            print(printable(f"ccemu: {found.failure.reason}; see {found.failure.command}"), file=sys.stderr)
    else:
        print(found)
        if arguments.out:
            beside = ", with table.tex" + " and the figure" * (arguments.out / "tradeoff.png").exists() + " beside it"
            print("\n" + printable(f"Wrote {arguments.out / api.CHECK}{beside * found.ok}."))
    return 0 if found.ok else 1


def compare(arguments: Namespace) -> int:
    scenario, stop = _one_scenario(arguments), _stop_on_interruption("ranking the runs so far")
    with showing_progress() as progress:
        options = SweepOptions(arguments.jobs, arguments.scheduler, progress, stop)
        comparison = api.compare_until(
            scenario, schemes_of(arguments.schemes), arguments.repeats, arguments.out, options
        )
    if arguments.json:
        sys.stdout.write(comparison.to_json())
    else:
        from emulator.report.terminal import print_comparison

        print_comparison(comparison)
        if arguments.out:
            beside = "comparison.json, runs.csv, table.tex and the figures"
            print(printable(f"Wrote {arguments.out / 'report.html'}, with {beside} beside it."))
    if stop.asked:
        return interruption.INTERRUPTED
    if comparison.ok and not comparison.ranking:
        raise InputError(f"every scheme was refused; the first: {comparison.refused[0]['reason']}")
    return 0 if comparison.ok else 1


def size(arguments: Namespace) -> int:
    scenario, stop = _one_scenario(arguments), _stop_on_interruption("reporting what is settled")
    with showing_progress() as progress:
        options = SweepOptions(arguments.jobs, arguments.scheduler, progress, stop)
        wanted = arguments.find, arguments.max_stall, schemes_of(arguments.schemes), arguments.repeats
        sizing = api.size_until(scenario, *wanted, arguments.out, options)
    if arguments.json:
        sys.stdout.write(sizing.to_json())
    else:
        from emulator.report.terminal import print_sizing

        print_sizing(sizing)
        if arguments.out:
            print(
                printable(f"Wrote {arguments.out / 'report.html'}, with sizing.json, runs.csv and the chart beside it.")
            )
    if stop.asked:
        return interruption.INTERRUPTED
    if all(run["status"] == "refused" for run in sizing.runs if run["side"] == "coded"):
        raise InputError(f"every coded scheme was refused; the first: {sizing.runs[0]['reason']}")
    return 0 if sizing.ok else 1


def decode(arguments: Namespace) -> int:
    from emulator.apps.audit import decode_files

    secret, paths = read_key(arguments.key_file).secret, []
    try:
        with showing_progress() as progress:
            for path in decode_files(arguments.cache, arguments.broadcast, arguments.out, secret, progress):
                paths.append(path)
    finally:
        for path in paths:
            print(printable(f"verified {path}"))
    return 0


def sweep(arguments: Namespace) -> int:
    from emulator.report.terminal import print_sweep

    scenario, table = _scenario(arguments)
    if arguments.schemes is not None:
        table = (table or {}) | {"scheme": schemes_of(arguments.schemes)}
    if table is None and arguments.repeats is None:
        raise InputError(
            f'sweep: {arguments.scenario} has no [sweep] table; add one, with lines such as memory = ["1/3", 1]'
        )
    options = {name: getattr(arguments, name) for name in ("out", "repeats", "jobs", "scheduler")}
    with showing_progress() as progress:
        result = api.sweep(scenario, table, **options, progress=progress)
    print_sweep(result)
    if arguments.out:
        beside = "runs.csv, summary.csv, table.tex and the plots"
        print(printable(f"Wrote {arguments.out / 'report.html'}, with {beside} beside it."))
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
    from emulator.apps.serve.live_server import LiveServer, ServeOptions

    if not 0 <= arguments.ttl <= 255:
        raise InputError(f"ttl: {arguments.ttl} will not do; give 0 to 255")
    folder = arguments.out and OutputFolder(arguments.out, "run")
    settle = parsed("settle", arguments.settle, values.duration)
    options = ServeOptions(
        arguments.listen, arguments.broadcast, key_of(arguments), arguments.ttl, arguments.state, settle
    )
    with showing_progress() as progress:
        server = LiveServer(_one_scenario(arguments), options, folder, progress)
    result, failure = run_to_end(server.serve())
    for number in (signal.SIGTERM, signal.SIGHUP):  # A closing terminal may send several.
        signal.signal(number, signal.SIG_IGN)
    try:
        if folder:
            api.write_reports(result, folder)
    finally:
        status = _show(result, arguments.json)
    if failure:
        raise failure
    return status


def report(arguments: Namespace) -> int:
    from emulator.apps.rebuild import rebuild_result

    with showing_progress() as progress:
        progress("reading the events", 0, 0)
        result, folder = rebuild_result(arguments.folder), OutputFolder(arguments.folder, "run")
        folder.claim([REPORT, PAGE])
        api.write_reports(result, folder)
    return _show(result, arguments.json)
