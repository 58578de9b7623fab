"""`ccemu serve`: a server for users on other machines."""

import asyncio
import logging
import secrets
import signal
import time
from contextlib import nullcontext

from emulator.errors import InputError
from emulator.inputs.scenario import Scenario
from emulator.modes.outputs import claim_for_run
from emulator.modes.parties import largest_frame, make_server, repair_for
from emulator.network.addresses import DEFAULT_GROUP, LOOPBACK_BROADCAST, Address, parse_address
from emulator.network.udp_server import Endpoint, UdpServer
from emulator.plan.setup import prepare_server
from emulator.results.folder import OutputFolder
from emulator.results.result import Result
from emulator.results.summary import Records, summarize

log = logging.getLogger("emulator.server")


def places(listen: str, broadcast: str | None, secret: bytes) -> tuple[Address, Address]:
    """Where to listen, and where datagrams go."""
    address = parse_address("listen", listen)
    usual = LOOPBACK_BROADCAST if address.is_loopback else DEFAULT_GROUP
    group = parse_address("broadcast", broadcast or usual, default_port=0)
    for key, place in (("listen", address), ("broadcast", group)):
        if not place.is_loopback and not secret:
            raise InputError(
                f"{key}: {place.host} is not a loopback address, so it needs --key-file, a secret shared with the "
                "users (it authenticates; content is not encrypted)"
            )
    return address, group


async def serve(
    scenario: Scenario, listen: str, broadcast: str | None, secret: bytes, ttl: int, folder: OutputFolder | None
) -> Result:
    """Serve until SIGINT or SIGTERM."""
    started, run_id = time.perf_counter(), secrets.token_bytes(8)
    address, group = places(listen, broadcast, secret)
    setup = prepare_server(scenario)
    if folder:
        claim_for_run(folder, setup, [])
    settled = setup.scenario
    link = UdpServer(Endpoint(address, group, secret, run_id, settled.bandwidth, largest_frame(setup), ttl))
    # Once all K users are known to be waiting, there is no one to wait for.
    quorum = settled.users if setup.design.centralized or scenario.gives("users") else None
    repair = repair_for(settled, secret, run_id)
    server = make_server(setup, settled.max_wait, settled.policy == "deadline", quorum, repair, False)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, link.stop)
    for note in setup.notes:
        log.warning("%s", note)
    log.warning(
        "listening on %s, with datagrams to %s. Content is not encrypted. Ctrl-C prints the report.",
        link.address,
        link.group,
    )
    if folder:
        folder.clear()
    with folder.stream("broadcast.bin") if folder else nullcontext() as recorder:
        await link.run(server.step, recorder)
    return summarize(setup, None, Records(server.ledger, link.meter, None), time.perf_counter() - started)
