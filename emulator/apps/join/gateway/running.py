"""Starting a gateway's two sides, and stopping them."""

import asyncio
import logging
import socket
from collections.abc import Callable, Collection
from contextlib import closing, suppress
from typing import NamedTuple

from aiohttp import web

from emulator.apps.join.gateway.responses import Responder
from emulator.apps.join.gateway.supply import Supply
from emulator.apps.join.gateway.upstream import Upstream
from emulator.apps.join.gateway.viewings import Viewings
from emulator.apps.join.visitor import JoinOptions, Visitor
from emulator.control import Progress
from emulator.links.sockets.addresses import Address, listening_socket, parse_address
from emulator.loop import on_signals_to_stop

log = logging.getLogger("emulator.user")

# Left to itself, the kernel takes megabytes for a player that never reads them, and they would all be fetched.
_SEND_BUFFER = 1 << 18
_SECONDS_TO_FINISH = 0.1


class GatewayOptions(NamedTuple):
    """Segments may take `memory` bytes. A player waits for `patience` seconds for a server that is away."""

    listen: str
    origins: Collection[str]
    memory: int
    patience: float


class _OneLine(logging.Handler):
    """aiohttp reports a player's malformed request with a traceback."""

    def emit(self, record: logging.LogRecord) -> None:
        cause = record.exc_info[1] if record.exc_info else record.getMessage()
        log.warning("a request failed: %s", " ".join(repr(cause).split())[:200])


async def run_gateway(
    server: str, options: JoinOptions, own: GatewayOptions, progress: Progress, announce: Callable[[str], None]
) -> None:
    """Serve until SIGINT, SIGTERM or SIGHUP. The URL is announced once the first visit has begun, or has failed to."""
    visitor, supply = Visitor(server, options, progress), Supply(own.memory, own.patience)
    listener = listening_socket(parse_address("http", own.listen), key="http")
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
    address, viewings, is_announced = Address(*listener.getsockname()), Viewings(supply), False
    if not address.is_loopback:
        log.warning("warning: the gateway asks for no key, so whoever can reach %s can read the whole library", address)

    def on_ready() -> None:
        nonlocal is_announced
        if not is_announced:
            is_announced = True
            visitor.stay("serving players")
            announce(f"http://{address}/")

    (errors := logging.Logger("aiohttp", logging.WARNING)).addHandler(_OneLine())
    responder = Responder(supply, viewings, own.origins, address.is_loopback)
    http = web.Server(responder.respond, handler_cancellation=True, access_log=None, logger=errors)
    runner = web.ServerRunner(http, shutdown_timeout=_SECONDS_TO_FINISH)
    with closing(visitor.folder), closing(listener):
        visitor.get_ready(listens=True)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        visiting = asyncio.create_task(Upstream(visitor, options.place, supply).keep_visiting(on_ready))
        watching = asyncio.create_task(viewings.keep_watch())
        on_signals_to_stop(visiting.cancel)
        try:
            with suppress(asyncio.CancelledError):
                await visiting
        finally:
            watching.cancel()
            await runner.cleanup()
