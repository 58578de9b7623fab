"""`ccemu serve`: a server for users on other machines."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from emulator.apps.serve.changing_server import ChangingServer
from emulator.apps.serve.edition_maker import EditionMaker
from emulator.apps.serve.event_printer import EventPrinter
from emulator.apps.serve.learning import precompile_learning
from emulator.apps.serve.record import RunRecord
from emulator.control import Progress
from emulator.errors import InputError, RunError
from emulator.inputs.scenario import Scenario
from emulator.links.sockets.addresses import DEFAULT_GROUP, LOOPBACK_BROADCAST, Address, parse_address
from emulator.links.sockets.server import Endpoint, UdpServer
from emulator.loop import on_signals_to_stop
from emulator.plan.footprint import check_memory
from emulator.plan.prepare import prepare_server
from emulator.plan.server import largest_frame, repair_for
from emulator.results import journal
from emulator.results.folder import OutputFolder
from emulator.results.journal import Journal
from emulator.results.outputs import claim_for_run, write_arrays
from emulator.results.requests import Records
from emulator.results.result import Result
from emulator.results.summary import summarize
from emulator.schemes.decentralized.adaptive import precompile_planning
from emulator.server.ledger import LedgerEvent
from emulator.storage.run_files import CAPTURE
from emulator.storage.server_state import StateFolder
from emulator.wire.auth import Key
from emulator.wire.parts import LARGEST_WHOLE
from emulator.wire.precompile import precompile_wire
from emulator.wire.sealing import new_run_id

log = logging.getLogger("emulator.server")

_SECONDS_BETWEEN_TOTALS = _SECONDS_BETWEEN_LOOKS = 0.25
_SECONDS_TO_WIND_DOWN = 5.0
# Looking through a large library takes at most one part in so many of the time.
_TIME_OVER_LOOKING = 10


class ServeOptions(NamedTuple):
    """These are `serve`'s options beside its scenario. A file is taken in once it is unchanged for `settle` seconds."""

    listen: str
    broadcast: str | None
    key: Key
    ttl: int
    state: Path | None
    settle: float


def places(listen: str, broadcast: str | None, secret: bytes) -> tuple[Address, Address]:
    """Return where to listen, and where datagrams go."""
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


class LiveServer:
    """A `LiveServer` has read its library and compiled its kernels, and is ready to listen."""

    def __init__(
        self, scenario: Scenario, options: ServeOptions, folder: OutputFolder | None, progress: Progress
    ) -> None:
        self._started, self._folder, key = time.perf_counter(), folder, options.key
        addresses = places(options.listen, options.broadcast, key.secret)
        progress("laying out the caches", 0, 0)
        # What is wrong with the scenario is said before the library is read.
        check_memory((planned := prepare_server(scenario)).setup, None, "udp", 0)
        if folder:
            claim_for_run(folder, planned)
        state, setup = StateFolder(options.state, scenario), planned.setup
        self._edition_maker = EditionMaker(scenario, planned, state, options.settle, progress)
        self._record = RunRecord()
        precompile_wire()
        has_parts = max(setup.catalogue.sizes) > LARGEST_WHOLE
        if setup.design.formula.codes and (has_parts or not setup.design.centralized):
            precompile_planning()
        if setup.design.formula.learns:
            precompile_learning()
        run_id = new_run_id(key.encrypts, is_live=True)
        repair = repair_for(setup.link, key.secret, run_id)
        self._server = ChangingServer(scenario, self._edition_maker, state, repair, self._record)
        self._endpoint = Endpoint(*addresses, key, run_id, setup.link.bandwidth, self._largest_frame(), options.ttl)

    async def serve(self) -> tuple[Result, Exception | None]:
        """Serve until SIGINT, SIGTERM or SIGHUP, or until the error that is returned beside the result."""
        link, record, folder = UdpServer(self._endpoint), self._record, self._folder
        on_signals_to_stop(lambda: self._stop_soon(link))
        for note in record.prepared.notes:
            log.warning("%s", note)
        with ExitStack() as stack:
            recorder = events = None
            if folder:
                if earlier := folder.set_aside():
                    log.warning("the earlier run is kept in %s", earlier)
                write_arrays(folder, record.prepared.setup.design)
                recorder = stack.enter_context(folder.growing(CAPTURE))
                record.keep_in(events := Journal(stack.enter_context(folder.growing(journal.NAME))))
                stack.callback(asyncio.create_task(_note_traffic(events, link)).cancel)
            printer = EventPrinter(record.ledger, record.names, record.prepared.setup.design)
            record.ledger.observer = _observer(printer, events, link, asyncio.get_running_loop())
            log.warning(
                "listening on %s, with datagrams to %s. Content is %s. Ctrl-C prints the report.",
                link.address,
                link.group,
                "encrypted" if self._endpoint.key.encrypts else "not encrypted",
            )
            stack.callback(asyncio.create_task(self._watch(link)).cancel)
            await link.run(self._server.step, recorder)
            self._server.end()
            if events:
                with suppress(RunError):  # A full disk is the failure already, or fails the report next.
                    events.traffic(link.now(), link.meter)
                    events.end(link.now())
        records = Records(record.ledger, link.meter, None, cut_off=link.cut_off, is_comparable=record.is_comparable)
        return summarize(record.prepared, records, time.perf_counter() - self._started), link.failure

    def _stop_soon(self, link: UdpServer) -> None:
        """Gateways nearly always have a round under way. Were that cut off, the report could give no verdict."""
        loop = asyncio.get_running_loop()
        self._server.when_wound_down = lambda: loop.call_soon_threadsafe(link.stop)
        loop.call_later(_SECONDS_TO_WIND_DOWN, link.stop)
        link.wake()

    def _largest_frame(self) -> int:
        return largest_frame(self._edition_maker.latest.prepared.setup)

    async def _watch(self, link: UdpServer) -> None:
        watcher = self._edition_maker.watcher
        try:
            while True:
                spent = watcher.seconds_to_look if watcher else 0
                await asyncio.sleep(max(_SECONDS_BETWEEN_LOOKS, _TIME_OVER_LOOKING * spent))
                await asyncio.to_thread(self._edition_maker.look)
                if self._edition_maker.news:
                    link.largest_frame = self._largest_frame()
                link.wake()
        except Exception as error:  # Otherwise the server would go on unaware of changes.
            link.stop(error)
        finally:
            if watcher:
                watcher.is_stopped = True


async def _note_traffic(events: Journal, link: UdpServer) -> None:
    try:
        while True:
            await asyncio.sleep(_SECONDS_BETWEEN_TOTALS)
            events.traffic(link.now(), link.meter)
    except RunError as error:
        link.stop(error)


def _observer(
    printer: EventPrinter, events: Journal | None, link: UdpServer, loop: asyncio.AbstractEventLoop
) -> Callable[[LedgerEvent], None]:
    def observer(event: LedgerEvent) -> None:
        try:
            if events:
                events.traffic(event.at, link.meter)
                events.event(event)
        except RunError as error:
            loop.call_soon_threadsafe(link.stop, error)
        printer.tell(event)

    return observer
