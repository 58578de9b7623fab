"""The server: messages and the time go in; frames and the next deadline come out."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from emulator.coding import threads
from emulator.coding.rows import Plan
from emulator.protocol import messages
from emulator.protocol.bulk import Encoder, Listing
from emulator.protocol.events import LINK, Broadcast, Close, Inbox, Output, Reaction, Unicast
from emulator.protocol.explanation import explain
from emulator.protocol.framing import Frame, ProtocolError
from emulator.protocol.ledger import Entry, Ledger
from emulator.protocol.library import Library
from emulator.protocol.messages import Message
from emulator.protocol.policy import Batch, Round
from emulator.protocol.transfer import Repair, Transfer
from emulator.schemes.base import Caching

MOST_OPEN_REQUESTS = 10_000
SEED_LIMIT = 1 << 53


@dataclass
class _Peer:
    ticket: int
    stored: bool
    open: dict[int, Entry] = field(default_factory=dict)


class Server:
    """With a `quorum`, that many waiting requests are served at once. With `repair`, rounds go as datagrams."""

    def __init__(
        self,
        library: Library,
        caching: Caching,
        policy: Batch,
        quorum: int | None = None,
        repair: Repair | None = None,
        explains: bool = False,
    ) -> None:
        self._library, self._caching, self._policy = library, caching, policy
        self._quorum, self._repair, self._explains = quorum, repair, explains
        self._fingerprint = library.fingerprint(
            f"{caching.placement_id} {[(g.pieces, int(g.sizes.sum())) for g in caching.grids]}"
        )
        self._encoder = Encoder(caching.grids, library.addresses, self._fingerprint)
        self._peers: dict[int, _Peer] = {}
        self._slot_holders = np.zeros(caching.slots or 0, np.int64)
        self._complete = False
        self._transfers: dict[int, tuple[Transfer, list[Entry]]] = {}
        self._to_place: list[tuple[int, int, list[Plan]]] = []
        self._outputs: list[Output] = []
        self.ledger = Ledger(packets=[0 for _ in caching.grids], methods=[Counter() for _ in caching.grids])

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
        self._place()
        for each in self._policy.serve(now, self._has_quorum()):
            self._deliver(each, now)
        self._advance_transfers(now)
        outputs, self._outputs = self._outputs, []
        deadlines = [self._policy.deadline, *(transfer.deadline for transfer, _ in self._transfers.values())]
        return Reaction(outputs, min((at for at in deadlines if at is not None), default=None))

    def _from_link(self, message: Message, now: float) -> None:
        match message:
            case messages.Sent(number) if number in self._transfers:
                self._outputs += self._transfers[number][0].sent(now)
            case messages.Complete():
                self._complete = True
            case messages.Finish():
                for peer in self._peers:
                    self._withdraw(peer, now)
                self._broadcast(messages.End(self.ledger.rounds).frame(), [])

    def _from_user(self, peer: int, message: Message, now: float) -> None:
        state = self._peers.get(peer)
        match message:
            case messages.Gone():
                self._drop(peer, now)
            case messages.Hello() if state is None:
                self._welcome(peer, message)
            case messages.Stored() if state:
                state.stored = True
            case messages.Request() if state and message.ticket == state.ticket:
                self._accept(peer, state, message, now)
            case messages.Lack(number, counts) if state:
                if number in self._transfers and peer in self._transfers[number][0].listeners:
                    self._transfers[number][0].answer(peer, counts, now)
                elif counts:  # it left and came back meanwhile, and must not wait for this round
                    self._send(peer, messages.Abandoned(number, []))
            case messages.Done(serial, verified) if state:
                if serial in state.open:
                    self._close(state.open[serial], "verified" if verified else "failed", now)
            case messages.Withdraw() if state:
                self._withdraw(peer, now)
            case _:
                raise ProtocolError(f"has an unexpected {type(message).__name__} message")

    def _welcome(self, peer: int, hello: messages.Hello) -> None:
        slots = self._caching.slots
        good = hello.fingerprint == self._fingerprint and (slots is None or hello.slot in (None, hello.ticket))
        if good and hello.ticket is not None:
            ticket = hello.ticket
        elif slots is None:
            ticket = hello.seed
        else:
            ticket = int(self._slot_holders.argmin()) if hello.slot is None else hello.slot
        if not 0 <= ticket < (slots or SEED_LIMIT):
            raise ProtocolError(f"asks to be user {ticket + 1}, but users run from 1 to {slots or SEED_LIMIT}")
        kept = good and hello.ticket is not None
        self._peers[peer] = _Peer(ticket, stored=kept and bool(slots) and not self._slot_holders[ticket])
        if slots:
            self._slot_holders[ticket] += 1
        if kept:
            self._send(peer, messages.Kept())
        else:
            self._to_place.append((peer, ticket, [Plan(rows) for rows in self._caching.place(ticket)]))

    def _place(self) -> None:
        def placement(job: tuple[int, int, list[Plan]]) -> Unicast:
            return Unicast(job[0], self._encoder.cache(*job[1:]))

        jobs, self._to_place = self._to_place, []
        if jobs:
            first = placement(jobs[0])
            large = len(first.frame) > threads.WORTH_A_THREAD // 8
            self._outputs += [first, *(threads.each(placement, jobs[1:]) if large else map(placement, jobs[1:]))]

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
            entry = Entry(len(self.ledger.entries), peer, state.ticket, request.number, file, now)
            self.ledger.entries.append(entry)
            state.open[entry.serial] = entry
            self._policy.add(entry)
            self._send(peer, messages.Accepted(request.number, entry.serial))

    def _has_quorum(self) -> bool:
        if self._quorum is None:
            return False
        return len(self._policy.waiting) >= (len(self._peers) if self._complete else self._quorum)

    def _deliver(self, served: Round, now: float) -> None:
        ledger = self.ledger
        listings = [Listing(e.serial, e.ticket, e.file, e.serial in served.completed) for e in served.helped]
        labels = {each.file: self._library.labels[each.file] for each in listings if each.complete}
        for entry in served.helped:
            if entry.serial in served.completed:
                entry.served_at = now
        if self._explains and not ledger.rounds:
            _, tickets, demands, _ = np.array(listings, np.int64).T.copy()
            ledger.explanations = explain(self._caching, served.plans, tickets, demands)
        for layer, plan in enumerate(served.plans):
            ledger.packets[layer] += plan.packets
            ledger.methods[layer][plan.method] += 1
        self._broadcast(self._encoder.delivery(ledger.rounds, listings, labels, served.plans), served.helped)
        ledger.rounds += 1

    def _broadcast(self, frame: Frame, entries: list[Entry]) -> None:
        if self._repair is None:
            self._outputs.append(Broadcast(frame))
            return
        transfer = Transfer(self.ledger.rounds, frame, (entry.peer for entry in entries), self._repair)
        self._transfers[self.ledger.rounds] = transfer, entries
        self._outputs.append(transfer.first_volley())

    def _advance_transfers(self, now: float) -> None:
        for number, (transfer, entries) in list(self._transfers.items()):
            volley, given_up = transfer.advance(now)
            if volley:
                self._outputs.append(volley)
            for peer in given_up:
                failed = [entry for entry in entries if entry.peer == peer and entry.status is None]
                for entry in failed:
                    self._close(entry, "failed", now)
                self._send(peer, messages.Abandoned(number, [entry.serial for entry in failed]))
            if not transfer.listeners:
                del self._transfers[number]

    def _withdraw(self, peer: int, now: float) -> None:
        for entry in list(self._peers[peer].open.values()):
            self._close(entry, "left", now)
        for transfer, _ in self._transfers.values():
            transfer.listeners.pop(peer, None)

    def _drop(self, peer: int, now: float) -> None:
        if peer in self._peers:
            self._withdraw(peer, now)
            state = self._peers.pop(peer)
            if self._caching.slots and not state.stored:
                self._slot_holders[state.ticket] -= 1

    def _close(self, entry: Entry, status: str, now: float) -> None:
        entry.status, entry.finished_at = status, now
        del self._peers[entry.peer].open[entry.serial]
        self._policy.remove(entry.serial)

    def _send(self, peer: int, message: Message) -> None:
        self._outputs.append(Unicast(peer, message.frame()))
