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
from dataclasses import replace
from functools import cached_property
from math import isnan
from typing import Protocol

from emulator.request_table import Status
from emulator.schemes.base import BuiltScheme
from emulator.server.admission import Admission
from emulator.server.ledger import Asked
from emulator.server.library import CHANGED, FileChangedError, Library
from emulator.server.places import Places
from emulator.server.refill import identified
from emulator.server.server import Server, ServerOptions
from emulator.wire import messages
from emulator.wire.events import Inbox, Reaction, Unicast
from emulator.wire.framing import ProtocolError
from emulator.wire.inventory import Proposal, Sampling, digest_of_files, pack_attributes, pack_files
from emulator.wire.messages import Message
from emulator.wire.packing import unpack_from_peer
from emulator.wire.patches import patch_for
from emulator.wire.ranges import Ranges

OUT_OF_STEP = "the cache has missed an update"
ADOPTED = "the server has taken on the layout of an earlier cache"


class LayoutAdopter(Protocol):
    """A server that has no record of earlier caches may take on the layout of the first one that comes."""

    def takes_proposals(self) -> bool: ...

    def adopt(self, proposal: Proposal) -> bool:
        """Return whether there is to be a new edition, with this cache's layout."""

    def keep_layout(self) -> None:
        """Note that some cache now has the present layout."""


class EditionServer(Server):
    """The editions of a run share the `places`, and each numbers its rounds on from the last one's."""

    def __init__(
        self, library: Library, scheme: BuiltScheme, options: ServerOptions, places: Places, adopter: LayoutAdopter
    ) -> None:
        super().__init__(library, scheme, options, places)
        self._adopter = adopter
        self._changing, self.is_retired = library.changing, False
        # This says, for every connection, whether it is of a release that knows no editions.
        self.guests: dict[int, bool] = {}
        self._to_dismiss: dict[int, str] = {}
        self._dismissed: set[int] = set()
        # `_turn_ends` is the last round of the deferred requests' latest turn.
        self._admission, self._turn_ends = Admission(self._is_held), -1

    @property
    def next_round(self) -> int:
        return self._dispatcher.next_round

    def step(self, now: float, inbox: Inbox) -> Reaction:
        if self._library.is_spoiled:
            self._give_up(now)
        elif self._changing is not self._library.changing:
            self._changing = self._library.changing
            self._give_back_changed(now)
        outputs, deadline = super().step(now, inbox)
        while self._take_a_turn(now):
            more, deadline = super().step(now, [])
            outputs += more
        return Reaction([*outputs, *self._dismissals()], deadline)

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
            case messages.Browse():
                self._send(peer, self._inventory_for(message))
            case messages.Identify(packed_sizes, held, checks):
                sizes = unpack_from_peer(packed_sizes)
                found = identified(self._library, sizes, Ranges.unpacked(held, sizes), checks)
                self._send(peer, messages.Identified(found))
            case messages.Propose(fingerprint, pieces, packed):
                sampling = Sampling.unpacked(packed, len(self._library.labels)) if packed else None
                if self._adopter.takes_proposals() and self._adopter.adopt(Proposal(fingerprint, pieces[:2], sampling)):
                    self._give_up(now, ADOPTED)
            case messages.Hello() if self._scheme.follows and not isinstance(message, messages.Visit):
                raise ProtocolError("is of a ccemu whose caches cannot follow the demand; upgrade it")
            case _:
                if isinstance(message, messages.Hello):
                    self._adopter.keep_layout()
                super()._from_user(peer, message, now)

    def _inventory_for(self, browse: messages.Browse) -> messages.Inventory:
        library = self._library
        changing = sorted(library.suspects.union(library.changing))
        inventory = messages.Inventory(self._fingerprint, None, changing, self._adopter.takes_proposals())
        if browse.blocks is not None:
            return replace(inventory, patch=patch_for(library.blocks, browse.blocks))
        files, digest, attributes = self._whole_list
        return replace(inventory, files=None if browse.known == digest else files, attributes=attributes or None)

    @cached_property
    def _whole_list(self) -> tuple[bytes, bytes, bytes]:
        """These are the packed files, their digest and their attributes, for users who cannot take a patch."""
        files = pack_files(self._library.versions)
        return files, digest_of_files(files), pack_attributes(self._library.attributes)

    def _count_open(self, peer: int) -> int:
        return super()._count_open(peer) + self._admission.count_for(peer)

    def _hold(self, asked: Asked, now: float) -> None:
        if self._admission.must_wait(asked):
            self._admission.defer(asked)
        else:
            for each in [asked, *self._admission.release([asked.file])]:
                self._admit(each, now)

    def _admit(self, asked: Asked, now: float) -> None:
        """A request for a file that is changing gets no answer. Its user asks the next edition."""
        if self._library.is_current(asked.file):
            self._admission.note_admitted(asked, len(self._requests))
            super()._hold(asked, now)

    def _is_held(self, serial: int) -> bool:
        return bool(self._requests.status.item(serial) == Status.OPEN) and isnan(self._requests.served_at.item(serial))

    def _take_a_turn(self, now: float) -> bool:
        """Serve the next of the deferred requests once the last turn has left, and return whether there were any."""
        is_sending = self._turn_ends in self._transfers and self._transfers[self._turn_ends][0].is_sending
        if self.is_retired or is_sending or not (released := self._admission.next_turn()):
            return False
        for asked in released:
            self._admit(asked, now)
        self._serve(now, everyone=True)
        self._turn_ends = self.next_round - 1
        return True

    def _conclude(self, peer: int, done: messages.Done, now: float) -> None:
        """A write through a memory map can change a file and leave its stamp, and only a failed digest shows that."""
        if not done.verified and done.serial in self._peers[peer].open and self._library.on_disk:
            self._library.suspects.add(self._library.labels[self._requests.file.item(done.serial)].name)
        super()._conclude(peer, done, now)

    def _withdraw(self, peer: int, now: float, if_served: str | None) -> None:
        self._admission.forget(peer)
        super()._withdraw(peer, now, if_served)

    def _serve(self, now: float, everyone: bool) -> None:
        try:
            if not self.is_retired:
                super()._serve(now, everyone)
        except FileChangedError:
            self._give_up(now)

    def _lose_cache(self, follower: int, now: float) -> None:
        """The follower will come back for what it has missed, so its cache is not counted as lost."""
        self._placer.followers.remove(follower)
        self._admission.forget(follower)
        self._give_back(follower, now, OUT_OF_STEP, list(self._peers[follower].open))
        self._transfers.stop_repairing(follower)
        self._to_dismiss[follower] = OUT_OF_STEP

    def _drop(self, peer: int, now: float) -> None:
        super()._drop(peer, now)
        for each in (self.guests, self._to_dismiss):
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
