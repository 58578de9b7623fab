"""One run, in any mode."""

import time
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import cloudpickle

from emulator.errors import InputError
from emulator.experiment import workload
from emulator.experiment.output import OutputFolder
from emulator.experiment.results import Result
from emulator.experiment.scenario import Scenario
from emulator.experiment.setup import Setup, prepare
from emulator.network.child import Child
from emulator.network.script import Progress, no_progress

_SERVERS = {"process": "emulator.experiment.simulated:serve_steps", "udp": "emulator.experiment.loopback:serve_sockets"}


async def run_scenario(
    scenario: Scenario, folder: OutputFolder | None = None, explains: bool = False, progress: Progress = no_progress
) -> Result:
    started = time.perf_counter()
    setup, requests = prepare(scenario)
    mode, names = setup.scenario.mode, setup.catalogue.names
    if folder:
        pairs = set(zip(requests.users.tolist(), requests.files.tolist(), strict=True))
        caches = {f"caches/user-{user + 1}.bin" for user, _ in pairs}
        claim_for_run(folder, setup, [*caches, *(f"files/user-{user + 1}/{names[file]}" for user, file in pairs)])
    progress("starting", 0, 0)
    with ExitStack() as stack:
        # The server's process starts first, and loads its compiled loops while this one loads its own.
        server = stack.enter_context(Child("the server", _SERVERS[mode])) if mode in _SERVERS else None
        if server:
            await server.send(portable((_without_demands(setup), explains, *([folder] if mode == "udp" else []))))
        scripts = workload.scripts(requests, setup.scenario)
        if server and mode == "udp":
            from emulator.experiment.loopback import run_on_loopback

            records = await run_on_loopback(setup, scripts, server, folder, progress)
        else:
            from emulator.experiment.simulated import simulate

            records = await simulate(setup, scripts, server, folder, explains, progress)
    from emulator.experiment.summary import summarize

    return summarize(setup, requests, records, time.perf_counter() - started)


def claim_for_run(folder: OutputFolder, setup: Setup, names: Iterable[str]) -> None:
    library = setup.catalogue.folder
    if library and folder.path.resolve().is_relative_to(Path(library).resolve()):
        raise InputError(f"out: {folder.path} is inside the library, and would join it; choose another --out")
    folder.claim(["report.json", "report.html", "broadcast.bin", *names])


def portable(value: object) -> bytes:
    """A pickle that carries a scheme's class along, even from a script or a notebook."""
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise InputError(
            f"scheme: its class cannot be sent to another process ({error}); "
            'keep open files and locks out of it, or use mode="inline"'
        ) from None


def _without_demands(setup: Setup) -> Setup:
    return setup._replace(scenario=setup.scenario.replace(demands=None))
