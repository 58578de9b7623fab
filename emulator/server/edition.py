"""A server of one edition: the library as it is between two changes. Its users' caches may be from any other.

    Browse    ->  Inventory: the files, and which of them are changing
    Identify  ->  Identified, for a cache that does not know its files' names
    Propose   ->  nothing; or a new edition, if the server would rather go by this cache's layout
    Visit     ->  Offer: what the cache is to hold
    Lacking   ->  those bytes, as RefillParts. The user may then send requests.

An edition retires when the library changes. It first serves what it holds, as far as those files are still there. A
user is told Outdated once it has all that was sent for it. It then comes to the next edition, and asks for the rest.
"""

from collections.abc import Iterator
from math import isnan
from typing import Protocol

from emulator.cache_id import NONE, CacheId, is_seed
from emulator.request_table import Status
from emulator.scheduling.policy import HoldRule
from emulator.schemes.base import BuiltScheme
from emulator.schemes.decentralized.scheme import Decentralized
from emulator.server.ledger import Joined
from emulator.server.library import FileChangedError, Library
from emulator.server.places import Places
from emulator.server.refill import identified, supplied
from emulator.server.server import Peer, Server
from emulator.server.transfer import Repair
from emulator.wire import messages
from emulator.wire.drafts import Draft
from emulator.wire.events import Inbox, Reaction, Unicast
from emulator.wire.framing import Frame, ProtocolError
from emulator.wire.inventory import Proposal, Sampling, digest_of_files, pack_files
from emulator.wire.messages import MOST_OPEN_REQUESTS, Message
from emulator.wire.packing import unpack_from_peer
from emulator.wire.ranges import Ranges, sizes_with_xors

CHANGED, OUT_OF_STEP = "the library has changed", "the cache has missed an update"
ADOPTED = "the server has taken on the layout of an earlier cache"


class LayoutAdopter(Protocol):
    """A server that has no record of earlier caches may take on the layout of the first one that comes."""

    def takes_proposals(self) -> bool: ...

    def adopt(self, proposal: Proposal) -> bool:
        """Return whether there is to be a new edition, with this cache's layout."""

    def keep_layout(self) -> None:
        """Note that some cache now has the present layout."""


class EditionServer(Server):
    """The editions of a run share the `places`, and number their rounds on from `first_round`."""

    def __init__(
        self,
        library: Library,
        scheme: BuiltScheme,
        rule: HoldRule,
        quorum: int | None,
        repair: Repair,
        places: Places,
        adopter: LayoutAdopter,
        first_round: int,
    ) -> None:
        super().__init__(library, scheme, rule, quorum, repair, most_open=MOST_OPEN_REQUESTS)
        self._places, self._adopter, self._dispatcher.first_round = places, adopter, first_round
        self._files, self._changing = pack_files(library.versions), library.changing
        self._files_digest, self.is_retired = digest_of_files(self._files), False
        # This says, for every connection, whether it is of a release that knows no editions.
        self.guests: dict[int, bool] = {}
        # Offers that are still to be answered, each with the event of its user's joining.
        self._offers: dict[int, tuple[Draft, Joined]] = {}
        self._to_dismiss: dict[int, str] = {}
        self._dismissed: set[int] = set()

    @property
    def next_round(self) -> int:
        return self._dispatcher.next_round

    def step(self, now: float, inbox: Inbox) -> Reaction:
        if self._library.is_spoiled:
            self._give_up(now)
        elif self._changing is not self._library.changing:
            self._changing = self._library.changing
            self._give_back_changed(now)
        reaction = super().step(now, inbox)
        return reaction._replace(outputs=[*reaction.outputs, *self._dismissals()])

    def retire(self, now: float) -> None:
        """Serve what is still there, and plan no round after that."""
        self._give_back_changed(now)
        self._serve(now, everyone=True)
        self._give_up(now)

    def _from_user(self, peer: int, message: Message, now: float) -> None:
        if type(message) is messages.Gone:
            return self._drop(peer, now)
        self.guests.setdefault(peer, type(message) is messages.Hello)
        if peer in self._to_dismiss or peer in self._dismissed or self.is_retired:
            if peer in self._peers and isinstance(message, messages.Lack | messages.Done):
                super()._from_user(peer, message, now)
            elif peer not in self._dismissed:
                self._to_dismiss.setdefault(peer, CHANGED)
            return None
        try:
            return self._converse(peer, message, now)
        except FileChangedError:
            return self._give_up(now)

    def _converse(self, peer: int, message: Message, now: float) -> None:
        match message:
            case messages.Browse(known):
                files = None if known == self._files_digest else self._files
                takes_proposals = self._adopter.takes_proposals()
                self._send(peer, messages.Inventory(self._fingerprint, files, self._library.changing, takes_proposals))
            case messages.Identify(packed_sizes, held, checks):
                sizes = unpack_from_peer(packed_sizes)
                found = identified(self._library, sizes, Ranges.unpacked(held, sizes), checks)
                self._send(peer, messages.Identified(found))
            case messages.Propose(fingerprint, pieces, packed):
                sampling = Sampling.unpacked(packed, len(self._library.labels)) if packed else None
                if self._adopter.takes_proposals() and self._adopter.adopt(Proposal(fingerprint, pieces[:2], sampling)):
                    self._give_up(now, ADOPTED)
            case messages.Visit() if peer not in self._peers:
                self._offer(peer, message, now)
            case messages.Lacking(wanted) if peer in self._offers:
                self._supply(peer, wanted, now)
            case messages.Request() | messages.Name() if peer in self._offers:
                raise ProtocolError("does not say what its cache lacks")
            case messages.Hello() if self._scheme.follows:
                raise ProtocolError("is of a ccemu whose caches cannot follow the demand; upgrade it")
            case _:
                super()._from_user(peer, message, now)

    def _offer(self, peer: int, visit: messages.Visit, now: float) -> None:
        laid_out, is_same = self._scheme.laid_out, visit.fingerprint == self._fingerprint
        has_seeds = laid_out is None or laid_out[0].seed != NONE
        held = visit.cache if is_same or (visit.cache is not None and is_seed(visit.cache) == has_seeds) else None
        cache, is_back, sharers = self._enter(peer, visit, held)
        draft, sampling = self._dispatcher.cache_draft(cache), sampling_of(self._scheme)
        if self._scheme.follows:
            self._followers.add(peer)
        place = None if cache.place == NONE else cache.place
        self._offers[peer] = draft, Joined(now, peer, place, sharers, draft.payload, kept=is_back)
        head = None if is_same and is_back and not self._scheme.follows else draft.head
        self._send(peer, messages.Offer(head, sampling and sampling.packed()))

    def _enter(self, peer: int, hello: messages.Hello, held: int | None) -> tuple[CacheId, bool, int]:
        self._adopter.keep_layout()
        return super()._enter(peer, hello, held)

    def _supply(self, peer: int, packed: list[object], now: float) -> None:
        (draft, joined), grids = self._offers.pop(peer), self._scheme.grids
        layers = [plan.xors for plan in draft.plans]
        wanted = Ranges.unpacked(packed, sizes_with_xors(layers, grids))
        if wanted.size > draft.payload:
            raise ProtocolError("asks for more than its cache may hold")
        refill = wanted.size if joined.kept else None
        self.ledger.record(joined._replace(at=now, kept=refill == 0, refill=refill))
        self._outputs.append(Unicast(peer, _unless_changed(supplied(self._library, self._encoder, layers, wanted))))

    def _accept(self, peer: int, state: Peer, request: messages.Request, now: float) -> None:
        """A request for a file that is changing gets no answer. Its user asks the next edition."""
        file = self._library.find(request.file)
        if file is None or self._library.is_current(file):
            super()._accept(peer, state, request, now)

    def _serve(self, now: float, everyone: bool) -> None:
        try:
            if not self.is_retired:
                super()._serve(now, everyone)
        except FileChangedError:
            self._give_up(now)

    def _lose_cache(self, follower: int, now: float) -> None:
        """The follower will come back for what it has missed, so its cache is not counted as lost."""
        self._followers.remove(follower)
        self._give_back(follower, now, OUT_OF_STEP, list(self._peers[follower].open))
        self._stop_repairing(follower)
        self._to_dismiss[follower] = OUT_OF_STEP

    def _drop(self, peer: int, now: float) -> None:
        super()._drop(peer, now)
        for each in (self.guests, self._offers, self._to_dismiss):
            each.pop(peer, None)
        self._dismissed.discard(peer)

    def _give_up(self, now: float, reason: str = CHANGED) -> None:
        if not self.is_retired:
            self.is_retired, self._policy.deadline = True, None
            self._to_dismiss = {peer: reason for peer in self.guests if peer not in self._dismissed}
            for peer in self._peers:
                self._give_back(peer, now, CHANGED, self._unserved(peer))

    def _give_back_changed(self, now: float) -> None:
        for peer in self._peers:
            gone = [
                each for each in self._unserved(peer) if not self._library.is_current(self._requests.file.item(each))
            ]
            self._give_back(peer, now, CHANGED, gone)

    def _unserved(self, peer: int) -> list[int]:
        return [serial for serial in self._peers[peer].open if isnan(self._requests.served_at[serial])]

    def _give_back(self, peer: int, now: float, reason: str, serials: list[int]) -> None:
        for serial in serials:
            self._close(serial, Status.LEFT, now, f"{reason}, so the user is to ask again")

    def _dismissals(self) -> Iterator[Unicast]:
        for peer, reason in list(self._to_dismiss.items()):
            is_waiting = peer in self._peers and self._peers[peer].open
            if not is_waiting and not any(peer in transfer.listeners for transfer, _ in self._transfers.values()):
                del self._to_dismiss[peer]
                self._dismissed.add(peer)
                word = messages.Failure(f"{reason}; join again") if self.guests[peer] else messages.Outdated(reason)
                yield Unicast(peer, word.frame())


def sampling_of(scheme: BuiltScheme) -> Sampling | None:
    return Sampling.of(scheme.grids[0], scheme.placement.salts) if isinstance(scheme, Decentralized) else None


def _unless_changed(frames: Iterator[Frame]) -> Iterator[Frame]:
    try:
        yield from frames
    except FileChangedError:
        yield messages.Outdated(CHANGED).frame()
