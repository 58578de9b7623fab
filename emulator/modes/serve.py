"""`ccemu serve`: a server for users on other machines."""

import asyncio
import logging
import signal
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

from emulator.errors import InputError, RunError, counted
from emulator.inputs.scenario import Scenario
from emulator.modes.library_bytes import load_library
from emulator.modes.outputs import CAPTURE, claim_for_run, write_arrays
from emulator.modes.parties import largest_frame, make_server, repair_for
from emulator.modes.rehearsal import rehearse_server
from emulator.network.addresses import DEFAULT_GROUP, LOOPBACK_BROADCAST, Address, parse_address
from emulator.network.control import Progress
from emulator.network.udp_server import Endpoint, UdpServer
from emulator.plan.prepare import prepare_server
from emulator.plan.setup import Setup
from emulator.protocol.auth import Key
from emulator.protocol.ledger import Asked, Closed, Joined, Ledger, LedgerEvent, Named
from emulator.protocol.sealing import new_run_id
from emulator.results import journal
from emulator.results.folder import OutputFolder
from emulator.results.journal import Journal
from emulator.results.result import Result
from emulator.results.summary import Records, summarize

log = logging.getLogger("emulator.server")

_SECONDS_BETWEEN_TOTALS = 0.25


def places(listen: str, broadcast: str | None, secret: bytes) -> tuple[Address, Address]:
    """Where to listen, and where datagrams go."""
    address = parse_address("listen", listen)
    usual = LOOPBACK_BROADCAST if address.is_loopback else DEFAULT_GROUP
    group = parse_address("broadcast", broadcast or usual, default_port=0)
    for key, place in (("listen", address), ("broadcast", group)):
        if not place.is_loopback and not secret:
            raise InputError(
                f"{key}: {place.host} is not a loopback address, so it needs --key-file, a secret shared with the "
                "users; without one, traffic is not authenticated and not encrypted"
            )
    return address, group


class Station:
    """A server that has read its library and compiled its loops, and is ready to listen."""

    def __init__(
        self,
        scenario: Scenario,
        listen: str,
        broadcast: str | None,
        key: Key,
        ttl: int,
        folder: OutputFolder | None,
        progress: Progress,
    ) -> None:
        self._started, self._folder, run_id = time.perf_counter(), folder, new_run_id(key.encrypts, is_live=True)
        addresses = places(listen, broadcast, key.secret)
        progress("laying out the caches", 0, 0)
        self._prepared = prepare_server(scenario)
        setup = self._prepared.setup
        if folder:
            claim_for_run(folder, self._prepared)
        self._endpoint = Endpoint(*addresses, key, run_id, setup.link.bandwidth, largest_frame(setup), ttl)
        library = load_library(setup.catalogue, setup.seed, from_disk=True, progress=progress)
        progress("getting ready", 0, 0)
        self._server = make_server(
            setup, library, None, _quorum(scenario, setup), repair_for(setup.link, key.secret, run_id), False
        )
        rehearse_server(setup.design.centralized or not setup.design.formula.codes)

    async def serve(self) -> tuple[Result, Exception | None]:
        """Until SIGINT, SIGTERM or SIGHUP, or until the error that is returned beside the result."""
        link, ledger, folder = UdpServer(self._endpoint), self._server.ledger, self._folder
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                asyncio.get_running_loop().add_signal_handler(number, link.stop)
        for note in self._prepared.notes:
            log.warning("%s", note)
        with ExitStack() as stack:
            recorder = events = None
            if folder:
                if shelf := folder.shelve():
                    log.warning("the earlier run is kept in %s", shelf)
                write_arrays(folder, self._prepared.setup.design)
                recorder = stack.enter_context(folder.growing(CAPTURE))
                events = Journal(stack.enter_context(folder.growing(journal.NAME)), self._prepared)
                stack.callback(asyncio.create_task(_note_traffic(events, link)).cancel)
            ledger.witness = _witness(_Narrator(ledger, self._prepared.setup), events, link, asyncio.get_running_loop())
            log.warning(
                "listening on %s, with datagrams to %s. Content is %s. Ctrl-C prints the report.",
                link.address,
                link.group,
                "encrypted" if self._endpoint.key.encrypts else "not encrypted",
            )
            await link.run(self._server.step, recorder)
            if events:
                with suppress(RunError):  # a full disk is the failure already, or fails the report next
                    events.traffic(link.now(), link.meter)
                    events.end(link.now())
        records = Records(ledger, link.meter, None, cut_off=link.cut_off)
        return summarize(self._prepared, records, time.perf_counter() - self._started), link.failure


def _quorum(scenario: Scenario, setup: Setup) -> int | None:
    """Once all K users are known to be waiting, there is no one to wait for."""
    design = setup.design
    known = scenario.gives("users") or isinstance(scenario.caches, tuple) or (design.has_places and not design.shared)
    return setup.service.users if known else None


async def _note_traffic(events: Journal, link: UdpServer) -> None:
    try:
        while True:
            await asyncio.sleep(_SECONDS_BETWEEN_TOTALS)
            events.traffic(link.now(), link.meter)
    except RunError as error:
        link.stop(error)


def _witness(
    narrator: "_Narrator", events: Journal | None, link: UdpServer, loop: asyncio.AbstractEventLoop
) -> Callable[[LedgerEvent], None]:
    def witness(event: LedgerEvent) -> None:
        try:
            if events:
                events.traffic(event.at, link.meter)
                events.event(event)
        except RunError as error:
            loop.call_soon_threadsafe(link.stop, error)
        narrator.tell(event)

    return witness


class _Narrator:
    """A line on the terminal for each event."""

    def __init__(self, ledger: Ledger, setup: Setup) -> None:
        self._ledger, self._names, self._shared = ledger, setup.catalogue.names, setup.design.shared
        self._users: dict[int, str] = {}

    def tell(self, event: LedgerEvent) -> None:
        log.warning("%9.2f s  %s", event.at, self._words(event))
        if isinstance(event, Joined) and event.sharers and not self._shared and event.place is not None:
            log.warning(
                "warning: %d users are on place %d, so their requests cannot be coded together; "
                "give each its own --user, raise users, or ask for shared places with caches",
                event.sharers + 1,
                event.place + 1,
            )

    def _words(self, event: LedgerEvent) -> str:
        if isinstance(event, Joined):
            user = self._users[event.peer] = f"connection {event.peer + 1}"
            place = "" if event.place is None else f" at place {event.place + 1}"
            return (
                f"{user} joined{place}, and {'kept its' if event.kept else 'gets a'} "
                f"cache of {event.cache_bytes:,} bytes"
            )
        if isinstance(event, Named):
            earlier, self._users[event.peer] = self._users[event.peer], event.name
            return f"{earlier} is {event.name}"
        if isinstance(event, Asked):
            return f"{self._users[event.peer]} requests {self._names[event.file]}"
        if isinstance(event, Closed):
            peer, file = self._ledger.requests.peer[event.serial], self._ledger.requests.file[event.serial]
            reason = f", {event.reason}" if event.reason else ""
            return f"{self._users[peer]}, {self._names[file]}: {event.status.word}{reason}"
        return (
            f"round {self._ledger.rounds}: {counted(sum(event.packets), 'packet')}, "
            f"completing {counted(len(event.serials), 'request')}"
        )
