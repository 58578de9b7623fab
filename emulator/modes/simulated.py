"""A run on the simulated channel, with the server in this process or in its own."""

import asyncio
import pickle
from contextlib import nullcontext
from functools import cache, partial
from typing import Any, cast

from emulator.coding.decoder import warm_up
from emulator.inputs.scenario import Scenario
from emulator.modes.parties import losses_of, make_server, repair_for, user_maker
from emulator.network.channel import Channel
from emulator.network.child import Child, Pipe
from emulator.network.script import Progress, Script
from emulator.network.simulation import Simulation
from emulator.plan.seeds import derived
from emulator.plan.setup import Setup
from emulator.protocol.datagram import Sealer
from emulator.protocol.events import Inbox, Reaction
from emulator.protocol.server import Server
from emulator.results.folder import OutputFolder
from emulator.results.summary import Records


def run_id(scenario: Scenario) -> bytes:
    return derived(scenario.seed, "run").to_bytes(8, "little")


def simulated_server(setup: Setup, explains: bool) -> Server:
    """Requests that all come at one instant need no wait."""
    scenario = setup.scenario
    repair = repair_for(scenario, b"", run_id(scenario)) if scenario.loss != 0 else None
    if scenario.has_arrivals:
        return make_server(setup, scenario.max_wait, scenario.policy == "deadline", None, repair, False)
    return make_server(setup, 0.0, False, None, repair, explains)


async def serve_steps(pipe: Pipe) -> None:
    """The server's process. The channel owns the clock, and steps it until it sends None."""
    server = simulated_server(*pickle.loads(await pipe.receive()))
    await pipe.send("ready")
    while step := await pipe.receive():
        await pipe.send(server.step(*step).made())
    await pipe.send(server.ledger)


class _Inline:
    """Answers as `serve_steps` does, with no process between."""

    def __init__(self, server: Server) -> None:
        self._server = server

    async def ask(self, step: tuple[float, Inbox] | None) -> Any:
        await asyncio.sleep(0)  # a chance for Ctrl-C
        return self._server.step(*step).made() if step else self._server.ledger


async def simulate(
    setup: Setup,
    scripts: list[Script],
    child: Child | None,
    folder: OutputFolder | None,
    explains: bool,
    progress: Progress,
) -> Records:
    """A `child` is running `serve_steps`, and has been sent its setup."""
    scenario = setup.scenario
    server = child or _Inline(simulated_server(setup, explains))

    async def step(now: float, inbox: Inbox) -> Reaction:
        return cast(Reaction, await server.ask((now, inbox)))

    if child:
        warm_up()
        await child.receive()
    if folder:
        folder.clear()
    with folder.stream("broadcast.bin") if folder else nullcontext() as recorder:
        losses = cache(partial(losses_of, scenario))
        channel = Channel(scenario.bandwidth, scenario.delay, Sealer(b"", run_id(scenario)), losses, recorder)
        outcomes = await Simulation(step, channel, scripts, user_maker(scenario, folder), progress).run()
    return Records(await server.ask(None), channel.meter, outcomes)
