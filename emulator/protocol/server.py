"""The server: messages and the time go in; frames and the next deadline come out."""

from dataclasses import dataclass, field

import numpy as np

from emulator.coding import threads
from emulator.coding.rows import Plan
from emulator.protocol import messages
from emulator.protocol.bulk import Draft, Encoder
from emulator.protocol.dispatch import Dispatcher
from emulator.protocol.events import LINK, Broadcast, Close, Inbox, Output, Reaction, Unicast
from emulator.protocol.explanation import explain
from emulator.protocol.framing import Frame, ProtocolError
from emulator.protocol.ledger import Asked, Entry, Joined, Ledger, Named
from emulator.protocol.library import Library
from emulator.protocol.messages import Message
from emulator.protocol.places import Places
from emulator.protocol.policy import Policy, Round
from emulator.protocol.transfer import Repair, Transfer
from emulator.schemes.base import BuiltScheme

MOST_OPEN_REQUESTS = 10_000
_LONGEST_NAME = 200
_UNKNOWN = "the server does not know whether it got its file"


@dataclass(slots=True)
class _Peer:
    seed: int
    ticket: int
    stored: bool
    open: dict[int, Entry] = field(default_factory=dict)


class Server:
    """With a `quorum`, that many waiting requests are served at once. With `repair`, rounds go as datagrams."""

    def __init__(
        self,
        library: Library,
        scheme: BuiltScheme,
        policy: Policy,
        quorum: int | None = None,
        repair: Repair | None = None,
        explains: bool = False,
    ) -> None:
        self._library, self._scheme, self._policy = library, scheme, policy
        self._quorum, self._repair, self._explains = quorum, repair, explains
        layout = [(g.pieces, int(g.sizes.sum()), *[g.width][: bool(g.width)]) for g in scheme.grids]
        fingerprint = library.fingerprint(f"{scheme.placement_id} {layout}")
        self.ledger = Ledger()
        self._dispatcher = Dispatcher(scheme, policy, library.labels, fingerprint, self.ledger)
        self._encoder, self._places = Encoder(scheme.grids, library.store), Places(scheme, fingerprint)
        self._peers: dict[int, _Peer] = {}
        self._cache_bytes: dict[int, int] = {}
        self._complete = False
        # Requests answered from their caches since the last round. They count towards the quorum.
        self._hits = 0
        self._transfers: dict[int, tuple[Transfer, list[Entry]]] = {}
        self._to_place: list[tuple[int, Draft]] = []
        self._outputs: list[Output] = []

    def step(self, now: float, inbox: Inbox) -> Reaction:
        for peer, frame in inbox:
            try:
                message = messages.parse_control(frame)
                if peer == LINK:
                    self._from_link(message, now)
                else:
                    self._from_user(peer, message, now)
            except ProtocolError as error:
                self._drop(peer, now)
                self._outputs.append(Close(peer, f"the connection {error}"))
        if self._to_place:
            self._place()
        self._serve(now, everyone=False)
        if self._has_quorum():
            self._serve(now, everyone=True)
        deadline = self._policy.deadline
        if self._transfers:
            self._advance_transfers(now)
            deadlines = [deadline, *(transfer.deadline for transfer, _ in self._transfers.values())]
            deadline = min((at for at in deadlines if at is not None), default=None)
        outputs, self._outputs = self._outputs, []
        return Reaction(outputs, deadline)

    def _from_link(self, message: Message, now: float) -> None:
        match message:
            case messages.Sent(number) if number in self._transfers:
                self._outputs += self._transfers[number][0].sent(now)
            case messages.Complete():
                self._complete = True
            case messages.Finish(reason):
                for state in self._peers.values():
                    for entry in list(state.open.values()):
                        self._close(entry, "failed", now, reason)
                self._transfers.clear()
                self._outputs.clear()
                self._to_place.clear()
                self._broadcast(self.ledger.rounds, messages.End(self.ledger.rounds).frame(), [])

    def _from_user(self, peer: int, message: Message, now: float) -> None:
        state = self._peers.get(peer)
        match message:
            case messages.Request() if state and message.ticket == state.ticket:
                self._accept(peer, state, message, now)
            case messages.Done() if state:
                self._conclude(peer, message, now)
            case messages.Gone():
                self._drop(peer, now)
            case messages.Hello() if state is None:
                self._welcome(peer, message, now)
            case messages.Stored() if state:
                state.stored = True
            case messages.Name(name) if state:
                self.ledger.record(Named(now, peer, name[:_LONGEST_NAME]))
            case messages.Lack(number, counts) if state:
                if number in self._transfers and peer in self._transfers[number][0].listeners:
                    self._transfers[number][0].answer(peer, counts, now)
                elif counts:  # it left and came back meanwhile, and must not wait for this round
                    self._send(peer, messages.Abandoned(number, []))
            case messages.Withdraw() if state:
                self._withdraw(peer, now, None)
            case _:
                raise ProtocolError(f"has an unexpected {type(message).__name__} message")

    def _welcome(self, peer: int, hello: messages.Hello, now: float) -> None:
        ticket, kept = self._places.choose(hello)
        place = self._places.place_of(ticket)
        sharers = 0 if place is None else int(self._places.present[place])
        self._peers[peer] = _Peer(hello.seed, ticket, stored=self._places.enter(ticket, kept))
        if kept:
            self._send(peer, messages.Kept())
            if ticket not in self._cache_bytes:
                self._cache_bytes[ticket] = self._dispatcher.cache_bytes(ticket)
            size = self._cache_bytes[ticket]
        else:
            draft = self._dispatcher.drafter.cache(ticket, [Plan(rows) for rows in self._scheme.place(ticket)])
            self._to_place.append((peer, draft))
            size = draft.payload
        self.ledger.record(Joined(now, peer, place, sharers, size, kept))

    def _place(self) -> None:
        make = self._encoder.stream if self._library.on_disk else self._encoder.frame
        jobs, self._to_place = self._to_place, []
        large = jobs[0][1].payload > threads.WORTH_A_THREAD // 8
        self._outputs += threads.each(lambda job: Unicast(job[0], make(job[1])), jobs, parallel=large)

    def _accept(self, peer: int, state: _Peer, request: messages.Request, now: float) -> None:
        file = self._library.find(request.file)
        if file is None:
            reason = (
                f"the library has no such file; give a file's name, or a number from 1 to {len(self._library.labels)}"
            )
            self._send(peer, messages.Declined(request.number, reason))
        elif len(state.open) >= MOST_OPEN_REQUESTS:
            self._send(peer, messages.Declined(request.number, f"{MOST_OPEN_REQUESTS:,} requests are open already"))
        else:
            entry = self._dispatcher.accept(Asked(now, peer, state.seed, state.ticket, request.number, file))
            state.open[entry.serial] = entry
            self._send(peer, messages.Accepted(request.number, entry.serial))

    def _conclude(self, peer: int, done: messages.Done, now: float) -> None:
        """A user that was given up for its silence may have the file all the same, and then its word counts."""
        entry = self.ledger.entries[done.serial] if 0 <= done.serial < len(self.ledger.entries) else None
        if entry and entry.peer == peer and (entry.status is None or (entry.status == "failed" and done.verified)):
            status, reason = ("verified", None) if done.verified else ("failed", "the user could not verify its file")
            self._close(entry, status, now, reason)

    def _has_quorum(self) -> bool:
        if self._quorum is None:
            return False
        waiting = len(self._policy.waiting)
        return waiting >= len(self._peers) if self._complete else waiting + self._hits >= self._quorum

    def _serve(self, now: float, everyone: bool) -> None:
        self._hits *= not everyone
        for number, served, draft in self._dispatcher.due(now, everyone):
            self._hits = self._hits + len(served.helped) if served.from_cache else 0
            if self._explains and not number:
                tickets, demands = np.array([(entry.ticket, entry.file) for entry in served.helped]).T.copy()
                self.ledger.explanations = explain(self._scheme, served.plans, tickets, demands)
            if served.from_cache:
                self._answer_hits(number, served)
            self._broadcast(number, self._encoder.frame(draft), [] if served.from_cache else served.helped)

    def _answer_hits(self, number: int, served: Round) -> None:
        """Each gets its file's digest by itself, not to queue on the link. The broadcast keeps a copy for the audit."""
        for entry in served.helped:
            own = self._dispatcher.draft(number, served._replace(helped=[entry]))
            self._outputs.append(Unicast(entry.peer, self._encoder.frame(own)))

    def _broadcast(self, number: int, frame: Frame, entries: list[Entry]) -> None:
        if self._repair is None:
            self._outputs.append(Broadcast(frame))
            return
        transfer = Transfer(number, frame, (entry.peer for entry in entries), self._repair)
        self._transfers[number] = transfer, entries
        self._outputs.append(transfer.first_volley())

    def _advance_transfers(self, now: float) -> None:
        for number, (transfer, entries) in list(self._transfers.items()):
            volley, given_up = transfer.advance(now)
            if volley:
                self._outputs.append(volley)
            for peer, was_silent in given_up:
                reason = f"the user stopped answering, so {_UNKNOWN}" if was_silent else "the user heard too little"
                failed = [entry for entry in entries if entry.peer == peer and entry.status is None]
                for entry in failed:
                    self._close(entry, "failed", now, reason)
                self._send(peer, messages.Abandoned(number, [entry.serial for entry in failed]))
            if not transfer.listeners:
                del self._transfers[number]

    def _withdraw(self, peer: int, now: float, if_served: str | None) -> None:
        for entry in list(self._peers[peer].open.values()):
            self._close(entry, "left", now, None if entry.served_at is None else if_served)
        for transfer, _ in self._transfers.values():
            transfer.listeners.pop(peer, None)

    def _drop(self, peer: int, now: float) -> None:
        if peer in self._peers:
            self._withdraw(peer, now, f"the user's connection ended, so {_UNKNOWN}")
            state = self._peers.pop(peer)
            self._places.leave(state.ticket, state.stored)

    def _close(self, entry: Entry, status: str, now: float, reason: str | None) -> None:
        self._peers[entry.peer].open.pop(entry.serial, None)
        self._dispatcher.close(entry, status, now, reason)

    def _send(self, peer: int, message: Message) -> None:
        self._outputs.append(Unicast(peer, message.frame()))
