"""`mode = "udp"`: a server process and user processes on this machine, over real sockets."""

import asyncio
import logging
import time
from collections import defaultdict
from contextlib import ExitStack, nullcontext
from math import inf
from typing import Any

import numpy as np

from emulator.client.precompile import precompile_viewer
from emulator.coding.decoder import precompile_decoder
from emulator.control import INTERRUPTED
from emulator.errors import RunError
from emulator.kernels.threads import cores
from emulator.links.child import Child, ChildDiedError, Pipe
from emulator.links.script import Script
from emulator.links.sockets.addresses import LOOPBACK_BROADCAST, Address, allow_many_sockets, buffer_warning
from emulator.links.sockets.datagram_socket import DatagramSocket
from emulator.links.sockets.line import SocketLine
from emulator.links.sockets.server import Endpoint, UdpServer
from emulator.modes.options import RunOptions
from emulator.modes.users import UserMaker, losses_of, outlets
from emulator.plan.server import largest_frame, make_server, repair_for
from emulator.plan.setup import Setup
from emulator.request_table import RequestTable, Status
from emulator.results.folder import OutputFolder
from emulator.results.requests import Records
from emulator.server.stepped import Stepped
from emulator.storage.library.in_memory import load_library
from emulator.storage.run_files import CAPTURE
from emulator.wire import messages
from emulator.wire.auth import Key
from emulator.wire.sealing import new_run_id

log = logging.getLogger("emulator.user")

# The server waits this long for the last of requests that are meant to come at once.
_STRAGGLER_SECONDS = 60.0
_JOINING_AT_ONCE = 16
_LEAD_SECONDS = 0.02
_SECONDS_BETWEEN_LOOKS = 0.1


async def serve_sockets(pipe: Pipe, setup: Setup, explains: bool, folder: OutputFolder | None, key: Key) -> None:
    """This is the main function of the server's process."""
    run_id = new_run_id(key.encrypts, is_live=False)
    quorum = None if setup.service.has_arrivals else setup.service.users
    repair = repair_for(setup.link, key.secret, run_id)
    if setup.viewing:
        from emulator.modes.viewers import viewer_server

        server: Stepped = viewer_server(setup, repair)
    else:
        server = make_server(
            setup, load_library(setup.catalogue, setup.seed), _STRAGGLER_SECONDS, quorum, repair, explains
        )
    places = Address("127.0.0.1", 0), Address(LOOPBACK_BROADCAST, 0)
    link = UdpServer(Endpoint(*places, key, run_id, setup.link.bandwidth, largest_frame(setup), most_unsent=inf))

    async def obey() -> None:
        await pipe.send(link.address)
        link.epoch = await pipe.receive()
        link.post(messages.Complete())
        interrupted = await pipe.receive()
        if not interrupted:
            await link.all_sent()  # Rounds whose users have left may still be queued.
        link.stop()

    obeying = asyncio.create_task(obey())
    with folder.stream(CAPTURE) if folder else nullcontext() as recorder:
        await link.run(server.step, recorder)
        if link.failure:
            raise link.failure
    await obeying
    await pipe.send((server.ledger, link.meter, link.cut_off))


async def host_users(pipe: Pipe) -> None:
    """This is the main function of a process with some of the users, each in a task of its own."""
    allow_many_sockets()
    precompile_decoder()
    link, seed, shared, video, key, script, folder, address = await pipe.receive()
    if video:
        precompile_viewer()
    make_user, datagrams = UserMaker(seed, script, shared, outlets(folder, shared), video=video), DatagramSocket()
    door, loop = asyncio.Semaphore(_JOINING_AT_ONCE), asyncio.get_running_loop()
    epoch: asyncio.Future[float] = loop.create_future()
    placed: dict[int, asyncio.Future[None]] = {user: loop.create_future() for user in script.users_in_order()}
    fillers: dict[int, int] = {}
    # This has, for each cache, the tasks of all its users but the first.
    others = defaultdict[int, list[asyncio.Task[None]]](list)
    lines: list[SocketLine] = []

    async def attend(user: int) -> None:
        async def start() -> float:
            door.release()
            placed[user].set_result(None)
            return await epoch

        # The first user of each cache fills it, and the others then find it filled.
        if (filler := fillers[place := script.caches.item(user)]) != user:
            await placed[filler]
        await door.acquire()
        losses = losses_of(link, seed, user) if link.loss != 0 else None
        lines.append(line := SocketLine(make_user(user), datagrams, address, key, start, losses))
        stays_for = asyncio.gather(*others[place], return_exceptions=True) if filler == user else None
        await line.live(script.actions_of(user), others=stays_for)

    tasks = {user: asyncio.create_task(attend(user), name=f"user-{user + 1}") for user in placed}
    for user, task in tasks.items():
        if fillers.setdefault(script.caches.item(user), user) != user:
            others[script.caches.item(user)].append(task)
    lives = asyncio.gather(*tasks.values())

    async def unless_a_user_fails(wanted: asyncio.Future[Any]) -> None:
        await asyncio.wait([lives, wanted], return_when=asyncio.FIRST_COMPLETED)
        if lives.done():
            lives.result()

    await unless_a_user_fails(asyncio.gather(*placed.values()))
    await pipe.send("placed")
    epoch.set_result(await pipe.receive())
    await unless_a_user_fails(asyncio.ensure_future(pipe.receive()))  # A message from the parent is an interruption.
    lives.cancel()
    for line in lines:
        line.user.close_all(time.monotonic() - epoch.result(), Status.FAILED, INTERRUPTED)
    await pipe.send(make_user.asked.trimmed())


async def run_on_loopback(setup: Setup, script: Script, processes: int, server: Child, options: RunOptions) -> Records:
    """`server` is running `serve_sockets`. If a user process dies, its users fail and the others go on."""
    stop, progress, folder, _, key = options
    caches, turns = np.unique(script.caches[script.users], return_inverse=True)
    count = min(processes, len(caches))
    shares = [script.only(turns % count == host) for host in range(count)]
    if warning := buffer_warning():
        log.warning("%s", warning)
    with ExitStack() as stack:
        hosts = [stack.enter_context(Child("a user", host_users, max(1, cores() // count))) for _ in range(count)]
        precompile_decoder()
        address = await server.receive()
        ending = asyncio.create_task(server.receive())

        async def from_each(stage: str, orders: list[Any]) -> list[Any]:
            progress(stage, 0, 0)
            answers = asyncio.gather(*map(_answer, hosts, orders))
            try:
                await asyncio.wait([answers, ending], return_when=asyncio.FIRST_COMPLETED)
                if ending.done() or answers.exception():
                    await asyncio.wait([ending], timeout=0.5)  # A dead server explains any user's trouble.
                    if ending.done():
                        ending.result()
                        raise RunError("the server stopped before the users had finished")
                return answers.result()
            finally:
                answers.cancel()
                await asyncio.gather(answers, return_exceptions=True)

        async def pass_on_interruption() -> None:
            while not stop.asked:
                await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)
            await asyncio.gather(*(host.tell("stop") for host in hosts))

        watching = asyncio.create_task(pass_on_interruption())
        try:
            common = (setup.link, setup.seed, setup.design.shared, setup.design.video, key)
            await from_each("filling caches", [(*common, share, folder, address) for share in shares])
            epoch = time.monotonic() + _LEAD_SECONDS
            await server.send(epoch)
            stop.under_way = True
            found = await from_each("delivering", [epoch] * count)
            await server.send(stop.asked)
            ledger, meter, cut_off = await ending
        finally:
            for task in (ending, watching):
                task.cancel()
            await asyncio.gather(ending, watching, return_exceptions=True)
    return Records(ledger, meter, RequestTable.joined([each for each in found if each]), stop.asked, cut_off)


async def _answer(host: Child, order: Any) -> Any:
    try:
        return await host.ask(order)
    except ChildDiedError:
        return None
