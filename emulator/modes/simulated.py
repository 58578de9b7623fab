"""A run on the simulated channel, with the server in this process or in its own."""

from contextlib import nullcontext
from functools import cache, partial
from typing import Any

import numpy as np

from emulator.coding.decoder import precompile_decoder
from emulator.control import Progress, no_progress
from emulator.links.child import Child, Pipe
from emulator.links.queue import starts_and_ends
from emulator.links.script import Script
from emulator.links.simulated.channel import Channel
from emulator.links.simulated.line import StepRunner, TaskRunner
from emulator.links.simulated.nodes import Nodes
from emulator.links.simulated.simulation import Simulation
from emulator.links.simulated.users import Population
from emulator.modes.options import RunOptions
from emulator.modes.users import UserMaker, losses_of, outlets
from emulator.plan.seeds import derived
from emulator.plan.server import make_server, repair_for
from emulator.plan.setup import Setup
from emulator.results.outputs import node_name
from emulator.results.requests import Records
from emulator.server.stepped import Stepped
from emulator.storage.library.in_memory import load_library
from emulator.storage.run_files import CAPTURE, link_name
from emulator.wire.events import Step
from emulator.wire.framing import Frame, view
from emulator.wire.precompile import precompile_frames
from emulator.wire.sealing import Tagging


def run_id(seed: int) -> bytes:
    return derived(seed, "run").to_bytes(8, "little")


def simulated_server(setup: Setup, explains: bool, progress: Progress = no_progress) -> Stepped:
    """Requests that all come at one instant need no wait."""
    repair = repair_for(setup.link, b"", run_id(setup.seed)) if setup.link.loss != 0 else None
    if setup.viewing:
        from emulator.modes.viewers import viewer_server

        return viewer_server(setup, repair, progress)
    return make_server(setup, load_library(setup.catalogue, setup.seed, progress=progress), 0.0, None, repair, explains)


async def serve_steps(pipe: Pipe, setup: Setup, explains: bool) -> None:
    """This is the main function of the server's process. The channel steps it, until it sends None."""
    server = simulated_server(setup, explains)
    # On first use the other process is still compiling the decoder, so this one compiles what both will need.
    precompile_frames()
    starts_and_ends(np.zeros(0), np.zeros(0))
    await pipe.send("ready")
    while steps := await pipe.receive():
        await pipe.send(server.answer(steps))
    await pipe.send(server.ledger)


class _Inline:
    """`_Inline` answers as `serve_steps` does, with no process between."""

    def __init__(self, server: Stepped) -> None:
        self._server = server

    async def ask(self, steps: list[Step] | None) -> Any:
        return self._server.answer(steps) if steps else self._server.ledger


async def simulate(setup: Setup, script: Script, child: Child | None, options: RunOptions) -> Records:
    """A `child` is running `serve_steps`, and has been sent its setup."""
    stop, progress, folder, explains, _ = options
    link, server = setup.link, child or _Inline(simulated_server(setup, explains, progress))

    if child:
        precompile_decoder()
        await child.receive()

    def keep(node: int, frame: Frame) -> None:
        if folder:
            folder.write(node_name(node, wiring), view(frame))

    losses, shared, wiring = cache(partial(losses_of, link, setup.seed)), setup.design.shared, setup.topology.wiring
    a_link = partial(Channel, link.bandwidth, link.delay, Tagging(b"", run_id(setup.seed)), losses)
    # There may be more mirrors than files that can be open, so their links are written afterwards.
    captures: list[list[bytes | memoryview]] = [[] for _ in range(wiring.mirrors)]
    nodes = Nodes(wiring, [a_link(own.append if folder else None) for own in captures], keep)
    with folder.stream(CAPTURE) if folder else nullcontext() as recorder:
        channel, runner = a_link(recorder, wiring.antennas), TaskRunner() if child else StepRunner()
        users = UserMaker(setup.seed, script, shared, outlets(folder, shared), nodes.read_by, setup.design.video)
        await Simulation(server.ask, channel, Population(script, users, runner), nodes, progress, stop).run()
    channel.meter.onward = [each.meter for each in nodes.links]
    for mirror, frames in enumerate(captures):
        if folder:
            folder.write(link_name(mirror), b"".join(frames))
    return Records(await server.ask(None), channel.meter, users.asked, partial=stop.asked)
