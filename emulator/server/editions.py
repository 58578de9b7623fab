"""The editions of a run as one server. New users go to the latest, and earlier ones finish what they have sent."""

from emulator.server.edition import EditionServer
from emulator.wire import messages
from emulator.wire.events import LINK, Inbox, Output, Reaction, Unicast


class Editions:
    def __init__(self, first: EditionServer) -> None:
        self._servers = [first]
        # This holds what new users have sent while there was no edition to take them.
        self._parked: Inbox = []
        # While this is set, new users are turned away with it as the reason.
        self.trouble: str | None = None

    def retire(self, now: float) -> int:
        """Retire the latest edition, and return the number of the next one's first round."""
        self._servers[-1].retire(now)
        return self._servers[-1].next_round

    def add(self, server: EditionServer) -> None:
        self._servers.append(server)
        self.trouble = None

    def step(self, now: float, inbox: Inbox) -> Reaction:
        latest, waiting, self._parked = self._servers[-1], [*self._parked, *inbox], []
        inboxes: dict[EditionServer, Inbox] = {server: [] for server in self._servers}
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
