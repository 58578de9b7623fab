"""`mode = "udp"`: a server process and user processes on this machine, over real sockets."""

import asyncio
import pickle
import secrets
import time
from contextlib import ExitStack, nullcontext
from typing import Any

from emulator.coding.decoder import warm_up
from emulator.coding.threads import cores
from emulator.errors import RunError
from emulator.modes.parties import largest_frame, losses_of, make_server, repair_for, user_maker
from emulator.network.addresses import LOOPBACK_BROADCAST, Address, allow_many_sockets
from emulator.network.child import Child, ChildDiedError, Pipe
from emulator.network.script import Progress, Script
from emulator.network.udp_server import Endpoint, UdpServer
from emulator.network.udp_user import Radio, Session
from emulator.plan.setup import Setup
from emulator.protocol import messages
from emulator.results.folder import OutputFolder
from emulator.results.summary import Records

# How long the server waits for the last of requests that are meant to come at once.
_STRAGGLER_SECONDS = 60.0
_JOINING_AT_ONCE = 16
_LEAD_SECONDS = 0.02


async def serve_sockets(pipe: Pipe) -> None:
    """The server's process."""
    setup, explains, folder = pickle.loads(await pipe.receive())
    scenario, run_id = setup.scenario, secrets.token_bytes(8)
    repair = repair_for(scenario, b"", run_id)
    if scenario.has_arrivals:
        server = make_server(setup, scenario.max_wait, scenario.policy == "deadline", None, repair, False)
    else:
        server = make_server(setup, _STRAGGLER_SECONDS, False, scenario.users, repair, explains)
    places = Address("127.0.0.1", 0), Address(LOOPBACK_BROADCAST, 0)
    link = UdpServer(Endpoint(*places, b"", run_id, scenario.bandwidth, largest_frame(setup)))

    async def obey() -> None:
        await pipe.send(link.address)
        link.epoch = await pipe.receive()
        link.post(messages.Complete())
        await pipe.receive()
        link.stop()

    if folder:
        folder.clear()
    obeying = asyncio.create_task(obey())
    with folder.stream("broadcast.bin") if folder else nullcontext() as recorder:
        await link.run(server.step, recorder)
    await obeying
    await pipe.send((server.ledger, link.meter))


async def host_users(pipe: Pipe) -> None:
    """A process with some of the users."""
    allow_many_sockets()
    warm_up()
    scenario, scripts, folder, address = await pipe.receive()
    make_user, radio, door = user_maker(scenario, folder), Radio(), asyncio.Semaphore(_JOINING_AT_ONCE)
    sessions = [
        Session(make_user(user), radio, address, b"", losses_of(scenario, user) if scenario.loss != 0 else None)
        for user, _ in scripts
    ]

    async def place(session: Session) -> None:
        async with door:
            await session.place()

    async def follow(session: Session, script: Script, epoch: float) -> None:
        await session.follow(script.actions, epoch)
        session.close()

    await asyncio.gather(*map(place, sessions))
    await pipe.send("placed")
    epoch = await pipe.receive()
    await asyncio.gather(*(follow(*pair, epoch) for pair in zip(sessions, scripts, strict=True)))
    await pipe.send({script.user: each.user.outcomes for script, each in zip(scripts, sessions, strict=True)})


async def run_on_loopback(
    setup: Setup, scripts: list[Script], server: Child, folder: OutputFolder | None, progress: Progress
) -> Records:
    """`server` is running `serve_sockets`. If a user process dies, its users fail and the others go on."""
    count = min(setup.scenario.hosts or 1, len(scripts))
    scenario = setup.scenario.replace(scheme=None)  # the users need no scheme
    with ExitStack() as stack:
        hosts = [
            stack.enter_context(Child("a user", f"{__name__}:host_users", max(1, cores() // count)))
            for _ in range(count)
        ]
        warm_up()
        address = await server.receive()
        ending = asyncio.create_task(server.receive())

        async def from_each(stage: str, orders: list[Any]) -> list[Any]:
            progress(stage, 0, 0)
            answers = asyncio.gather(*map(_answer, hosts, orders))
            try:
                await asyncio.wait([answers, ending], return_when=asyncio.FIRST_COMPLETED)
                if ending.done() or answers.exception():
                    await asyncio.wait([ending], timeout=0.5)  # a dead server explains any user's trouble
                    if ending.done():
                        ending.result()
                        raise RunError("the server stopped before the users had finished")
                return answers.result()
            finally:
                answers.cancel()
                await asyncio.gather(answers, return_exceptions=True)

        try:
            await from_each("filling caches", [(scenario, scripts[i::count], folder, address) for i in range(count)])
            epoch = time.monotonic() + _LEAD_SECONDS
            await server.send(epoch)
            found = await from_each("delivering", [epoch] * count)
            await server.send(None)
            ledger, meter = await ending
        finally:
            ending.cancel()
            await asyncio.gather(ending, return_exceptions=True)
    return Records(ledger, meter, {user: own for each in found if each for user, own in each.items()})


async def _answer(host: Child, order: Any) -> Any:
    try:
        return await host.ask(order)
    except ChildDiedError:
        return None
