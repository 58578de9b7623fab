"""One run, in any mode."""

import time
from contextlib import ExitStack

from emulator.inputs.scenario import Scenario
from emulator.modes.outputs import claim_for_run
from emulator.network.child import Child, portable
from emulator.network.script import Progress, no_progress
from emulator.plan import workload
from emulator.plan.setup import Setup, prepare
from emulator.results.folder import OutputFolder
from emulator.results.result import Result

_SERVERS = {"process": "emulator.modes.simulated:serve_steps", "udp": "emulator.modes.loopback:serve_sockets"}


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
            from emulator.modes.loopback import run_on_loopback

            records = await run_on_loopback(setup, scripts, server, folder, progress)
        else:
            from emulator.modes.simulated import simulate

            records = await simulate(setup, scripts, server, folder, explains, progress)
    from emulator.results.summary import summarize

    return summarize(setup, requests, records, time.perf_counter() - started)


def _without_demands(setup: Setup) -> Setup:
    return setup._replace(scenario=setup.scenario.replace(demands=None))
