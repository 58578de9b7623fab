"""A server through all its editions. It has the `step` of any server, and first takes in any new edition."""

import logging
import time
from collections.abc import Callable

from emulator.apps.serve import learning
from emulator.apps.serve.edition_maker import Edition, EditionMaker
from emulator.apps.serve.event_printer import tell_change
from emulator.apps.serve.learning import Learned
from emulator.apps.serve.record import RunRecord
from emulator.inputs.scenario import Scenario
from emulator.plan.server import hold_rule
from emulator.plan.setup import Setup
from emulator.schemes.online.scheme import Online
from emulator.server.gateways import GatewayServer
from emulator.server.ledger import Asked, LedgerEvent
from emulator.server.places import Places
from emulator.server.server import ServerOptions
from emulator.server.transfer import Repair
from emulator.storage.server_state import StateFolder
from emulator.wire import messages
from emulator.wire.events import LINK, Inbox, Output, Reaction, Unicast
from emulator.wire.messages import MOST_OPEN_REQUESTS
from emulator.wire.parts import WHOLE

log = logging.getLogger("emulator.server")

# Saving what `online` has learned takes at most one part in so many of the time.
_TIME_OVER_SAVING = 20


class Editions:
    """New users go to the latest edition, while the earlier ones finish what they have sent."""

    def __init__(self, first: GatewayServer) -> None:
        self._servers = [first]
        # This holds what new users have sent while there was no edition to take them.
        self._parked: Inbox = []
        # While this is set, new users are turned away with it as the reason.
        self.trouble: str | None = None

    def retire(self, now: float) -> int:
        """Retire the latest edition, and return the number of the next one's first round."""
        self._servers[-1].retire(now)
        return self._servers[-1].next_round

    def add(self, server: GatewayServer) -> None:
        self._servers.append(server)
        self.trouble = None

    def wind_down(self) -> bool:
        """Send gateways no further segments, and return whether they have all that was sent."""
        for server in self._servers:
            server.is_winding_down = True
        return not any(server.has_segments_under_way for server in self._servers)

    def step(self, now: float, inbox: Inbox) -> Reaction:
        latest, waiting, self._parked = self._servers[-1], [*self._parked, *inbox], []
        inboxes: dict[GatewayServer, Inbox] = {server: [] for server in self._servers}
        outputs: list[Output] = []
        for_newcomers, is_over = [] if latest.is_retired else [latest], False
        for peer, frame in waiting:
            if peer == LINK:
                hosts = self._servers
                is_over |= isinstance(messages.parse_control(frame), messages.Finish)
            else:
                hosts = [server for server in self._servers if peer in server.guests] or for_newcomers
            for server in hosts:
                inboxes[server].append((peer, frame))
            if not hosts and self.trouble:
                outputs.append(Unicast(peer, messages.Failure(self.trouble).frame()))
            elif not hosts:
                self._parked.append((peer, frame))
        reactions = [server.step(now, own) for server, own in inboxes.items()]
        self._servers = [server for server in self._servers if server.guests or server is latest]
        # Every edition would end the broadcast, and only the latest knows how many rounds there were.
        outputs += [output for each in (reactions[-1:] if is_over else reactions) for output in each.outputs]
        return Reaction(outputs, min((each.deadline for each in reactions if each.deadline is not None), default=None))


class ChangingServer:
    def __init__(
        self, scenario: Scenario, edition_maker: EditionMaker, state: StateFolder, repair: Repair, record: RunRecord
    ) -> None:
        self._edition_maker, self._state, self._repair, self._record = edition_maker, state, repair, record
        self._edition = edition_maker.latest
        self._quorum = _quorum(scenario, self._edition.prepared.setup)
        self._places = Places(self._edition.scheme.laid_out)
        stored = state.read(learning.NAME, Learned.parse) if self._edition.scheme.follows else None
        self._learned, self._is_saved, self._next_saving = stored or Learned(), True, 0.0
        self._editions = Editions(self._server_for(self._edition, 0, 0.0))
        # Once this is set, the server winds down, and then calls it.
        self.when_wound_down: Callable[[], object] | None = None

    def step(self, now: float, inbox: Inbox) -> Reaction:
        if self._edition_maker.news:
            self._take(self._edition_maker.news.pop(), now)
        reaction = self._editions.step(now, inbox)
        if not self._is_saved and time.monotonic() >= self._next_saving:
            self._save()
        if self.when_wound_down and self._editions.wind_down():
            self.when_wound_down()
        return reaction

    def end(self) -> None:
        self._end_edition()
        if not self._is_saved:
            self._save()

    def _take(self, news: Edition | str, now: float) -> None:
        first_round = self._editions.retire(now)
        if isinstance(news, str):
            log.warning("%9.2f s  nothing can be served until the library changes again: %s", now, news)
            self._editions.trouble = f"for now it has nothing to serve: {news}"
            return
        self._end_edition()
        tell_change(now, self._edition, news)
        self._edition = news
        self._editions.add(self._server_for(news, first_round, now))

    def _server_for(self, edition: Edition, first_round: int, now: float) -> GatewayServer:
        prepared, library, scheme = edition
        taught = self._learned.teach(scheme, library) if isinstance(scheme, Online) else 0
        rule = hold_rule(prepared.setup, None)
        options = ServerOptions(rule, self._quorum, self._repair, most_open=MOST_OPEN_REQUESTS, first_round=first_round)
        bandwidth = prepared.setup.link.bandwidth
        server = GatewayServer(library, scheme, options, self._places, self._edition_maker, bandwidth)
        record = self._record.begin(edition, taught, now)

        def observer(event: LedgerEvent) -> None:
            if scheme.follows:
                self._is_saved = False
                if isinstance(event, Asked) and event.part == WHOLE:
                    self._learned.note_request(event.cache.place, library.labels[event.file].name)
            record(event)

        server.ledger.observer = observer
        return server

    def _end_edition(self) -> None:
        self._note_holdings()
        self._record.add_cache_history(self._edition.scheme.cache_history())

    def _note_holdings(self) -> None:
        if isinstance(self._edition.scheme, Online):
            self._learned.note_holdings(self._edition.scheme, self._edition.library)

    def _save(self) -> None:
        began = time.monotonic()
        self._note_holdings()
        self._state.write(learning.NAME, self._learned.fields())
        self._is_saved, self._next_saving = True, began + _TIME_OVER_SAVING * (time.monotonic() - began)


def _quorum(scenario: Scenario, setup: Setup) -> int | None:
    """Once all K users are known to be waiting, there is no one to wait for."""
    design = setup.design
    known = scenario.gives("users") or isinstance(scenario.caches, tuple) or (design.has_places and not design.shared)
    return setup.service.users if known else None
