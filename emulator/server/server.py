"""The server: messages and the time go in; frames and the next deadline come out.

It has no socket and no clock, so every mode drives the same code through `step`. A step first reads all that has
arrived. It then serves what the policy says is due, so a request that comes just at a deadline is in time.
For one user:

    Hello    ->  its Cache, or Kept if it has that already
    Request  ->  Accepted, with a serial; the policy holds the request, and the ledger gets a row
    (due)    ->  a round is planned, encoded and broadcast; on a lossy link, Poll, Lack and repair follow
    Done     ->  the row is closed as verified or failed

Where caches follow the demand, the user who is sent one is its follower, and must get every round with an update. Once
it is given up or gone, its cache is lost: the requests made with it are served plain.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf, isnan
from typing import NamedTuple

from emulator.cache_id import CacheId
from emulator.request_table import RequestTable, Status
from emulator.scheduling.policy import HoldRule
from emulator.scheduling.rounds import Round
from emulator.scheduling.routing import Router
from emulator.schemes.base import BuiltScheme
from emulator.server.dispatch import Dispatcher, order_for
from emulator.server.encoding import Encoder
from emulator.server.explanation import explain
from emulator.server.ledger import Asked, Named
from emulator.server.library import Library
from emulator.server.placement import Placer
from emulator.server.places import Places
from emulator.server.stepped import Stepped
from emulator.server.transfer import Repair, Transfers
from emulator.wire import messages
from emulator.wire.drafts import Drafter
from emulator.wire.events import SERVER, Answer, Broadcast, Inbox, Output, Reaction, Step, Unicast
from emulator.wire.framing import Frame, ProtocolError
from emulator.wire.messages import Message

_LONGEST_NAME, LARGEST_NUMBER = 200, 2**63 - 1
_UNKNOWN = "the server does not know whether it got its file"


@dataclass(slots=True)
class Peer:
    seed: int
    cache: CacheId
    stored: bool
    # These are the serials of its open requests, in order.
    open: dict[int, None] = field(default_factory=dict)


def fingerprint_of(library: Library, scheme: BuiltScheme) -> bytes:
    layout = [(g.pieces, int(g.sizes.sum()), *([g.width] if g.width else [])) for g in scheme.grids]
    return library.fingerprint(f"{scheme.placement_id} {layout}")


class ServerOptions(NamedTuple):
    rule: HoldRule
    # So many waiting requests are served at once, without waiting for more.
    quorum: int | None = None
    # With repair, rounds go as datagrams.
    repair: Repair | None = None
    explains: bool = False
    # This limits one connection's open requests, for a server whose users are strangers.
    most_open: float = inf
    compact_heads: bool = False
    router: Router | None = None
    first_round: int = 0


class Server(Stepped):
    def __init__(self, library: Library, scheme: BuiltScheme, options: ServerOptions, places: Places) -> None:
        self._library, self._scheme, self._places = library, scheme, places
        self._quorum, self._repair, self._most_open = options.quorum, options.repair, options.most_open
        self._fingerprint = fingerprint_of(library, scheme)
        drafter = Drafter(scheme.grids, self._fingerprint, options.compact_heads)
        self._dispatcher = Dispatcher(scheme, options.rule, library.labels, drafter, RequestTable(), options.router)
        self._dispatcher.first_round = options.first_round
        self._dispatcher.observer = self._explain if options.explains else None
        self.ledger, self._policy = self._dispatcher.ledger, self._dispatcher.policy
        self._requests, self._encoder = self.ledger.requests, Encoder(scheme.grids, library.store)
        self._placer = Placer(library, self._dispatcher, self._encoder, places)
        self._peers: dict[int, Peer] = {}
        self._complete = False
        # This counts the requests answered from their caches since the last round. They count towards the quorum.
        self._hits = 0
        self._transfers = Transfers(options.repair)
        self._outputs: list[Output] = []

    def step(self, now: float, inbox: Inbox) -> Reaction:
        self._read(inbox, now)
        self._outputs += self._placer.whole_caches()
        if self._policy.has_work(now):
            self._serve(now, everyone=False)
        if self._has_quorum():
            self._serve(now, everyone=True)
        if self._transfers:
            self._advance_transfers(now)
        deadline = self._transfers.deadline(self._policy.deadline) if self._transfers else self._policy.deadline
        outputs, self._outputs = self._outputs, []
        return Reaction(outputs, deadline)

    def answer(self, steps: list[Step]) -> Answer:
        reactions = super().answer(steps).reactions
        return Answer(reactions, self._policy.only_gathers and self._quorum is None and self._repair is None)

    def _from_link(self, message: Message, now: float) -> None:
        match message:
            case messages.Sent(number):
                self._outputs += self._transfers.sent(number, now)
            case messages.Complete():
                self._complete = True
            case messages.Finish(reason):
                for state in self._peers.values():
                    for serial in list(state.open):
                        self._close(serial, Status.FAILED, now, reason)
                self._dispatcher.finish()
                self._transfers.clear()
                self._outputs.clear()
                self._placer.to_fill.clear()
                rounds = self._dispatcher.next_round
                self._broadcast(rounds, messages.End(rounds).frame(), [])

    def _from_user(self, peer: int, message: Message, now: float) -> None:
        state = self._peers.get(peer)
        match message:
            case messages.Request() | messages.Name() if peer in self._placer.unanswered:
                raise ProtocolError("does not say what its cache lacks")
            case messages.Request() if state and message.cache == state.cache.wire_id:
                self._accept(peer, state, message, now)
            case messages.Done() if state:
                self._conclude(peer, message, now)
            case messages.Gone():
                self._drop(peer, now)
            case messages.Hello() if state is None:
                seat, answer = self._placer.welcome(peer, message, now)
                self._peers[peer] = Peer(message.seed, seat.cache, stored=seat.holds_on)
                self._outputs += [answer] if answer else []
            case messages.Lacking() if peer in self._placer.unanswered:
                self._outputs.append(self._placer.refill(peer, message, now))
            case messages.Stored() if state:
                state.stored = True
            case messages.Name(name) if state:
                self.ledger.record(Named(now, peer, name[:_LONGEST_NAME]))
            case messages.Lack() if state:
                self._outputs += self._transfers.answer(peer, message, now)
            case messages.Withdraw() if state:
                self._withdraw(peer, now, None)
            case _:
                raise ProtocolError(f"has an unexpected {type(message).__name__} message")

    def _accept(self, peer: int, state: Peer, request: messages.Request, now: float) -> None:
        file = self._library.find(request.file)
        if file is None:
            reason = (
                f"the library has no such file; give a file's name, or a number from 1 to {len(self._library.labels)}"
            )
            self._send(peer, messages.Declined(request.number, reason))
        elif self._count_open(peer) >= self._most_open:
            self._send(peer, messages.Declined(request.number, f"{self._most_open:,} requests are open already"))
        elif max(request.number, state.seed) > LARGEST_NUMBER:
            raise ProtocolError("has a number that is out of range")
        else:
            self._hold(Asked(now, peer, state.seed, state.cache, request.number, file), now)

    def _count_open(self, peer: int) -> int:
        return len(self._peers[peer].open)

    def _hold(self, asked: Asked, now: float) -> None:
        self._acknowledge(asked, self._dispatcher.accept(asked, now))

    def _acknowledge(self, asked: Asked, serial: int) -> None:
        self._peers[asked.peer].open[serial] = None
        self._send(asked.peer, messages.Accepted(asked.number, serial))

    def _conclude(self, peer: int, done: messages.Done, now: float) -> None:
        """A user that was given up for its silence may have the file all the same, and then its word counts."""
        requests, serial = self._requests, done.serial
        if not 0 <= serial < len(requests) or requests.peer.item(serial) != peer:
            return
        is_open = serial in self._peers[peer].open
        if done.verified and (is_open or requests.status.item(serial) == Status.FAILED):
            self._close(serial, Status.VERIFIED, now, None)
        elif is_open:
            self._close(serial, Status.FAILED, now, "the user could not verify its file")

    def _has_quorum(self) -> bool:
        if self._quorum is None:
            return False
        waiting = self._policy.held
        return waiting >= len(self._peers) if self._complete else waiting + self._hits >= self._quorum

    def _serve(self, now: float, everyone: bool) -> None:
        if everyone:
            self._hits = 0
        for number, served, draft in self._dispatcher.due(now, everyone):
            for onward in served.route.onward:
                self._send(
                    onward.mirror, order_for(self._dispatcher.onward_draft(onward), onward.copied, number, draft)
                )
            if served.from_cache:
                self._hits += len(served.helped)
                self._answer_hits(number, served)
                self._broadcast(number, self._encoder.frame(draft), [], speed=served.route.speed)
            elif served.route.sender != SERVER:
                self._send(served.route.sender, messages.SendOrder(draft.head, None, [None] * len(draft.plans)))
            else:
                self._hits = 0
                followers = sorted(self._placer.followers) if served.versioning and served.versioning.update else []
                self._broadcast(
                    number, self._encoder.frame(draft), served.helped.tolist(), followers, served.route.speed
                )

    def _explain(self, planned: Round, sent: list[Round]) -> None:
        """Only a run of one round can be explained."""
        self.ledger.explanations = None if self.ledger.rounds else explain(self._scheme, planned, sent, self._requests)

    def _answer_hits(self, number: int, served: Round) -> None:
        """Send each hit its file's digest directly, past the link's queue. The broadcast keeps a copy for the audit."""
        for i, peer in enumerate(self._requests.peer[served.helped].tolist()):
            own = Round(served.plans, served.helped[i : i + 1], served.complete[i : i + 1], True, served.versioning)
            self._outputs.append(Unicast(peer, self._encoder.frame(self._dispatcher.draft(number, own))))

    def _broadcast(
        self, number: int, frame: Frame, helped: list[int], followers: Sequence[int] = (), speed: float | None = None
    ) -> None:
        if self._repair is None:
            self._outputs.append(Broadcast(frame, SERVER, speed))
            return
        listeners = [*self._requests.peer[helped].tolist(), *followers]
        self._outputs.append(self._transfers.begin(number, frame, listeners, helped))

    def _advance_transfers(self, now: float) -> None:
        for number, helped, batch, given_up in self._transfers.advance(now):
            if batch:
                self._outputs.append(batch)
            for peer, was_silent in given_up:
                reason = f"the user stopped answering, so {_UNKNOWN}" if was_silent else "the user heard too little"
                still_open = self._peers[peer].open if peer in self._peers else {}
                failed = [serial for serial in helped if serial in still_open]
                for serial in failed:
                    self._close(serial, Status.FAILED, now, reason)
                self._send(peer, messages.Abandoned(number, failed))
                if peer in self._placer.followers:
                    self._lose_cache(peer, now)
                self._serve(now, everyone=False)

    def _withdraw(self, peer: int, now: float, if_served: str | None) -> None:
        for serial in list(self._peers[peer].open):
            self._close(serial, Status.LEFT, now, None if isnan(self._requests.served_at[serial]) else if_served)
        if peer not in self._placer.followers:
            self._transfers.stop_repairing(peer)

    def _lose_cache(self, follower: int, now: float) -> None:
        self._placer.followers.remove(follower)
        cache = self._peers[follower].cache
        users = self._peers.values() if self._places.users_at(cache) > 1 else [self._peers[follower]]
        self._policy.lose(cache, [serial for user in users if user.cache == cache for serial in user.open])

    def _drop(self, peer: int, now: float) -> None:
        if peer in self._peers:
            self._withdraw(peer, now, f"the user's connection ended, so {_UNKNOWN}")
            if peer in self._placer.followers:
                self._lose_cache(peer, now)
                self._transfers.stop_repairing(peer)
            state = self._peers.pop(peer)
            self._placer.unanswered.pop(peer, None)
            self._places.leave(state.cache, state.stored)

    def _close(self, serial: int, status: Status, now: float, reason: str | None) -> None:
        self._peers[self._requests.peer.item(serial)].open.pop(serial, None)
        self._dispatcher.close(serial, status, now, reason)

    def _send(self, peer: int, message: Message) -> None:
        self._outputs.append(Unicast(peer, message.frame()))
