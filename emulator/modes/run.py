"""One prepared run, in any mode."""

import pickle
import time
from contextlib import ExitStack
from typing import TYPE_CHECKING

from emulator.links.child import Child, Pipe, portable
from emulator.modes.options import RunOptions
from emulator.plan.setup import Prepared
from emulator.plan.workload import script_of
from emulator.results.outputs import write_arrays
from emulator.results.requests import Records
from emulator.results.result import Result

if TYPE_CHECKING:
    from emulator.results.rival_counts import RivalCounts


async def _run_server(pipe: Pipe) -> None:
    """The server's process imports its mode for itself, so that the caller need not load it first."""
    mode, *arguments = pickle.loads(await pipe.receive())
    if mode == "udp":
        from emulator.modes.udp import serve_sockets

        await serve_sockets(pipe, *arguments)
    else:
        from emulator.modes.simulated import serve_steps

        await serve_steps(pipe, *arguments)


async def carry_out(
    prepared: Prepared, started: float, options: RunOptions, rivals: "RivalCounts | None" = None
) -> Result:
    """`started` is when the preparing began, on the performance counter. `rivals` were counted beforehand."""
    records = await records_of(prepared, options)
    from emulator.results.summary import summarize

    options.progress("summing up", 0, 0)
    if options.folder:
        write_arrays(options.folder, prepared.setup.design)
    return summarize(prepared, records, time.perf_counter() - started, rivals)


async def records_of(prepared: Prepared, options: RunOptions) -> Records:
    scenario, setup, workload, *_ = prepared
    assert workload is not None
    mode, (stop, progress, folder, explains, key) = scenario.mode, options
    progress("starting", 0, 0)
    with ExitStack() as stack:
        # The server's process starts first, and loads its compiled loops while this one loads its own.
        server = stack.enter_context(Child("the server", _run_server)) if mode in ("process", "udp") else None
        if server:
            await server.send(portable((mode, setup, explains, *([folder, key] if mode == "udp" else []))))
        if mode == "count" and setup.viewing:
            from emulator.modes.viewers import count_viewers

            records = await count_viewers(prepared, progress, stop)
        elif mode == "count":
            from emulator.modes.count import count

            records = await count(setup, workload, progress, stop)
        elif server and mode == "udp":
            from emulator.modes.udp import run_on_loopback

            records = await run_on_loopback(setup, script_of(workload), scenario.hosts or 1, server, options)
        else:
            from emulator.modes.simulated import simulate

            records = await simulate(setup, script_of(workload), server, options)
    return records
