"""A server of one edition that also serves gateways. For one segment, which is a small file or a part of a large one:

    Need    ->  nothing yet. It waits in `Needs`, where a later Need may move it and Forgo may withdraw it.
    (due)   ->  Accepted, and a round. From here on it is a request like any other, with a row in the ledger.

Whole files go to the scheme's own policy, which is told to serve at once. Parts go in a round of their own.
"""

from math import inf, isfinite

from emulator.request_table import Status
from emulator.scheduling.viewers.needs import Need, Needs
from emulator.schemes.base import BuiltScheme
from emulator.server.edition import EditionServer, LayoutAdopter
from emulator.server.ledger import Asked, Played, Served
from emulator.server.library import FileChangedError, Library
from emulator.server.part_rounds import PartRounds
from emulator.server.places import Places
from emulator.server.server import LARGEST_NUMBER, ServerOptions
from emulator.wire import messages
from emulator.wire.events import DatagramBatch, Inbox, Reaction
from emulator.wire.framing import ProtocolError
from emulator.wire.messages import Message
from emulator.wire.parts import WHOLE, parts_in, span_of

# One round is on the link, and the next is ready behind it. Needs that come meanwhile gather, and are coded together.
_MOST_UNSENT = 2
_LARGEST_FIGURE = 1e9


def _check_range(*figures: float) -> None:
    if not all(0 <= each < _LARGEST_FIGURE for each in figures):
        raise ProtocolError("has a number that is out of range")


class GatewayServer(EditionServer):
    def __init__(
        self,
        library: Library,
        scheme: BuiltScheme,
        options: ServerOptions,
        places: Places,
        adopter: LayoutAdopter,
        bandwidth: float,
    ) -> None:
        super().__init__(library, scheme, options, places, adopter)
        self._parts = PartRounds(library, scheme, self._fingerprint)
        # A need is known by its peer and number. These have the times, what was asked, and each peer's newest number.
        self._needs: Needs[tuple[int, int]] = Needs(bandwidth)
        self._asked: dict[int, dict[int, Asked]] = {}
        self._newest: dict[int, int] = {}
        # For each release of needs, this has its last round, until that has left.
        self._unsent: list[int] = []
        self.is_winding_down = False

    @property
    def has_segments_under_way(self) -> bool:
        return bool(self._unsent) or any(self._peers[peer].open for peer in self._newest)

    def step(self, now: float, inbox: Inbox) -> Reaction:
        outputs, deadline = super().step(now, inbox)
        while self._next_release_at() <= now:
            self._release(now)
            more, deadline = super().step(now, [])
            batches = (each.payload for each in more if isinstance(each, DatagramBatch))
            self._needs.note_payload(sum(int(payload[-1]) for payload in batches if payload is not None))
            outputs += more
        times = [at for at in (deadline, self._next_release_at()) if at is not None and isfinite(at)]
        return Reaction(outputs, min(times, default=None))

    def _next_release_at(self) -> float:
        """While the link is busy there is no such time, since the link's next `Sent` wakes the server."""
        holds_back = self.is_retired or self.is_winding_down or len(self._unsent) >= _MOST_UNSENT
        return inf if holds_back else self._needs.next_round_at

    def _from_link(self, message: Message, now: float) -> None:
        if isinstance(message, messages.Sent) and message.round in self._unsent:
            self._unsent.remove(message.round)
        elif isinstance(message, messages.Finish):
            self.is_winding_down = True
        super()._from_link(message, now)

    def _from_user(self, peer: int, message: Message, now: float) -> None:
        """A gateway may still report its playback and withdraw a need once the edition has retired."""
        match message:
            case messages.Played(viewing, segments, startup, watched, stalled) if peer in self._peers:
                _check_range(segments, startup, watched, stalled)
                self.ledger.record(Played(now, viewing, segments, startup, watched, stalled))
            case messages.Forgo(number) if peer in self._peers:
                self._needs.remove((peer, number))
                self._asked.get(peer, {}).pop(number, None)
                for serial in [each for each in self._peers[peer].open if self._requests.number[each] == number]:
                    self._close(serial, Status.LEFT, now, None)
            case _:
                super()._from_user(peer, message, now)

    def _converse(self, peer: int, message: Message, now: float) -> None:
        if isinstance(message, messages.Need) and peer in self._peers and peer not in self._placer.unanswered:
            return self._note_need(peer, message, now)
        return super()._converse(peer, message, now)

    def _note_need(self, peer: int, need: messages.Need, now: float) -> None:
        state, sizes, own = self._peers[peer], self._library.sizes, self._asked.setdefault(peer, {})
        is_in_range = max(need.number, state.seed) <= LARGEST_NUMBER and 0 <= need.file < len(sizes)
        if not (is_in_range and need.part in parts_in(sizes.item(need.file))):
            raise ProtocolError("needs something that does not exist")
        _check_range(need.within, need.length)
        if need.number > self._newest.get(peer, -1):
            self._newest[peer] = need.number
            if self._count_open(peer) >= self._most_open:
                return self._send(peer, messages.Declined(need.number, "too many requests are open already"))
            own[need.number] = Asked(now, peer, state.seed, state.cache, need.number, need.file, need.part)
        if asked := own.get(need.number):  # Otherwise it has been served meanwhile.
            start, end = span_of(sizes.item(asked.file), asked.part)
            segment = asked.file, asked.part
            timed = Need(now + need.within, need.length, not need.within, asked.cache, segment, end - start)
            self._needs.put((peer, need.number), timed)
        return None

    def _count_open(self, peer: int) -> int:
        return super()._count_open(peer) + len(self._asked.get(peer, ()))

    def _release(self, now: float) -> None:
        """A request is timed from here, so the rivals merge just those that the scheme serves together."""
        members = [self._asked[peer].pop(number)._replace(at=now) for peer, number in self._needs.take_turn()]
        sent_before = len(self._outputs)
        if whole := [each for each in members if each.part == WHOLE]:
            for each in whole:
                self._admit(each, now)
            self._serve(now, everyone=True)
        try:
            self._serve_parts([each for each in members if each.part != WHOLE and not self.is_retired], now)
        except FileChangedError:
            self._give_up(now)
        self._unsent += [each.round for each in self._outputs[sent_before:] if isinstance(each, DatagramBatch)][-1:]

    def _serve_parts(self, members: list[Asked], now: float) -> None:
        if members := [each for each in members if self._library.is_current(each.file)]:
            serials = list(range(len(self._requests), len(self._requests) + len(members)))
            frame, packets, without_xors = self._parts.round(self.next_round, serials, members)
            for serial, asked in zip(serials, members, strict=True):
                self.ledger.record(asked)
                self._acknowledge(asked, serial)
            self._broadcast(self.next_round, frame, serials)
            method = "greedy" if self._scheme.codes else "plain"
            self.ledger.record(Served(now, serials, [packets], [method], False, without_xors))

    def _withdraw(self, peer: int, now: float, if_served: str | None) -> None:
        self._forget(peer)
        super()._withdraw(peer, now, if_served)

    def _lose_cache(self, follower: int, now: float) -> None:
        self._forget(follower)
        super()._lose_cache(follower, now)

    def _drop(self, peer: int, now: float) -> None:
        super()._drop(peer, now)
        self._newest.pop(peer, None)

    def _forget(self, peer: int) -> None:
        for number in self._asked.pop(peer, ()):
            self._needs.remove((peer, number))
