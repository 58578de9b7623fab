"""The server for viewers. It has no socket and no clock, and the links step it as they do `Server`. For one viewing:

    Hello    ->  its cache, or Kept if a user who shares it has it already
    Request  ->  Accepted, and a notice with the title's digests and the segments that the cache holds
    (due)    ->  rounds with the other segments; on a lossy link, Poll, Lack and repair follow
    Stalled  ->  its deadlines move. Without loss the server knows that already, from its own model of the link.
    Stopped  ->  nothing more is sent for it

Where caches follow the demand, the user who is sent one must get every round with orders. Once that user is given up or
gone, the cache is lost, and so are the viewings of all who share it.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import floor
from typing import NamedTuple

import numpy as np

from emulator.cache_id import NONE, CacheId
from emulator.kernels.arrays import Array
from emulator.request_table import Status
from emulator.scheduling.viewers.policy import Conditions, Sent, ViewerPolicy, takes_effect
from emulator.scheduling.viewers.timetable import MICROSECONDS, NEVER
from emulator.schemes.titles.caches import TitleCaches
from emulator.server.ledger import Asked, Closed, Joined, Ledger
from emulator.server.library import Library
from emulator.server.segment_frames import SegmentFrames
from emulator.server.stepped import Stepped
from emulator.server.transfer import Repair, Transfers
from emulator.wire import messages
from emulator.wire.events import Broadcast, DatagramBatch, Inbox, Output, Reaction, Unicast
from emulator.wire.framing import Frame, ProtocolError
from emulator.wire.messages import Message
from emulator.wire.segments import Notice

CACHE_LOST = "the user who kept its cache up to date was lost"
# Messages of one microsecond take effect in this order.
_TURNS = (messages.Request, messages.Stopped, messages.Gone)


@dataclass(slots=True)
class _Peer:
    seed: int
    place: int
    # This has the serials of its open viewings, by their numbers.
    open: dict[int, int] = field(default_factory=dict)


class _News(NamedTuple):
    """`_News` is a message that has not yet taken effect. The fields' order is that of a count's events."""

    at: int
    turn: int
    seed: int
    number: int
    received_at: float
    peer: int
    message: Message


def note_totals(ledger: Ledger, policy: ViewerPolicy, places: Array) -> None:
    """Add to the ledger what no event carries. `places` are the caches that were filled."""
    coded, whole = policy.coded, max(0, policy.frames - policy.parts)
    ledger.placement_once, ledger.saved_by_xors = policy.caches.placed_once(places), coded.saved
    ledger.largest_cache = max(ledger.largest_cache, policy.caches.largest(places))
    ledger.packets[0] = coded.packets + whole
    ledger.methods[0] = {method for method, count in (("greedy", coded.packets), ("plain", whole)) if count}


class ViewerServer(Stepped):
    """The files of its `library` are the segments. With `repair`, rounds go as datagrams."""

    def __init__(
        self, library: Library, names: Sequence[str], caches: TitleCaches, conditions: Conditions, repair: Repair | None
    ) -> None:
        self._policy, self._caches = ViewerPolicy(caches, conditions._replace(lists_frames=True)), caches
        self._frames, self._conditions = SegmentFrames(library, names, caches), conditions
        self.ledger, self._transfers = Ledger(), Transfers(repair)
        self._peers: dict[int, _Peer] = {}
        # This has the user who was sent each cache. Of caches that follow the demand, some may be `_lost`.
        self._keepers: dict[int, int] = {}
        self._lost: set[int] = set()
        self._news: list[_News] = []
        # These are the seconds that each batch of datagrams takes, of those that have not left yet.
        self._unsent: deque[float] = deque()
        self._outputs: list[Output] = []

    def step(self, now: float, inbox: Inbox) -> Reaction:
        self._catch_up(now)
        self._read(inbox, now)
        self._repair(now)
        soonest = min([self._policy.next_decision, *(news.at for news in self._news)])
        deadline = soonest / MICROSECONDS if soonest < NEVER else None
        outputs, self._outputs = self._outputs, []
        return Reaction(outputs, self._transfers.deadline(deadline))

    def _catch_up(self, now: float) -> None:
        until = floor(now * MICROSECONDS + 1e-3)
        self._news.sort(key=lambda news: news[:4], reverse=True)
        while self._news and self._news[-1].at <= until:
            news = self._news.pop()
            self._play(news.at - 1)
            match news.message:
                case messages.Request() if news.peer in self._peers:
                    self._start(news, news.message)
                case messages.Stopped() if news.peer in self._peers:
                    self._stop(news, news.message)
                case messages.Gone():
                    self._drop(news.peer, news.at / MICROSECONDS)
        self._play(until)

    def _play(self, until: int) -> None:
        while self._policy.next_decision <= until:
            self._send(self._policy.play(until))

    def _from_link(self, message: Message, now: float) -> None:
        match message:
            case messages.Sent(number) if self._unsent:
                self._unsent.popleft()
                self._policy.note_link_busy(now + sum(self._unsent))
                self._outputs += self._transfers.sent(number, now)
            case messages.Finish(reason):
                self._finish(now, reason)

    def _from_user(self, peer: int, message: Message, now: float) -> None:
        state = self._peers.get(peer)
        match message:
            case messages.Hello(place=int(place)) if state is None and 0 <= place < len(self._caches.kinds):
                self._welcome(peer, message, place, now)
            case messages.Request() | messages.Stopped() | messages.Gone() if state:
                turn, number = _TURNS.index(type(message)), getattr(message, "number", 0)
                self._news.append(_News(takes_effect(now), turn, state.seed, number, now, peer, message))
            case messages.Stalled(number, seconds) if state:
                if self._transfers.repair and (serial := state.open.get(number)) is not None:
                    video, received_at = self._conditions.video, self.ledger.requests.received_at[serial]
                    self._policy.note_stall(serial, received_at - self._conditions.delay + video.startup + seconds)
            case messages.Lack() if state:
                self._outputs += self._transfers.answer(peer, message, now)
            case messages.Gone():
                pass
            case _:
                raise ProtocolError(f"has an unexpected {type(message).__name__} message")

    def _welcome(self, peer: int, hello: messages.Hello, place: int, now: float) -> None:
        self._peers[peer] = _Peer(hello.seed, place)
        if (hello.cache, hello.fingerprint) == (place, self._frames.fingerprint) and place in self._keepers:
            self._tell(peer, messages.Kept())
            return
        self._keepers[place] = peer
        self.ledger.record(Joined(now, peer, place, 0, self._policy.fill(place), kept=False))
        self._outputs.append(Unicast(peer, self._frames.cache(place, self._policy.version)))

    def _start(self, news: _News, request: messages.Request) -> None:
        state, title, serial = self._peers[news.peer], request.file, len(self.ledger.requests)
        if (
            not isinstance(title, int)
            or not 0 <= title < len(self._caches.segments.counts)
            or not 0 <= request.first <= self._caches.segments.counts[title]
            or news.number in state.open
        ):
            self._tell(news.peer, messages.Declined(news.number, "the library has no such title"))
        elif state.place in self._lost:
            self._tell(news.peer, messages.Declined(news.number, CACHE_LOST))
        else:
            self.ledger.record(
                Asked(news.received_at, news.peer, state.seed, CacheId(state.place, NONE), news.number, title)
            )
            hits, state.open[news.number] = self._caches.hits(state.place, title), serial
            own = Notice(serial, state.place, title, self._policy.version, hits=np.packbits(hits).tobytes())
            self._tell(news.peer, messages.Accepted(news.number, serial))
            self._outputs.append(Unicast(news.peer, self._frames.notice(own, self.ledger.rounds, with_digests=True)))
            self._send(self._policy.start(news.at, serial, state.place, title, hits, request.first))

    def _stop(self, news: _News, stopped: messages.Stopped) -> None:
        state = self._peers[news.peer]
        if (serial := state.open.pop(news.number, None)) is not None:
            count = self._caches.segments.counts[self.ledger.requests.file[serial]]
            failure = None if stopped.verified else "the user could not verify a segment"
            self.ledger.record(Closed(news.received_at, serial, Status.FAILED if failure else Status.VERIFIED, failure))
            self._send(self._policy.stop(news.at, serial, int(np.clip(stopped.played, 0, count))))

    def _fail(self, peer: int, now: float, reason: str, only: Sequence[int] | None = None) -> list[int]:
        """End a user's open viewings, or `only` those with these serials, and return their serials."""
        viewings = self._peers[peer].open if peer in self._peers else {}
        failed = [viewings.pop(number) for number, serial in list(viewings.items()) if only is None or serial in only]
        for serial in failed:
            self.ledger.record(Closed(now, serial, Status.FAILED, reason))
            self._send(self._policy.stop(floor(now * MICROSECONDS), serial, 0))
        return failed

    def _drop(self, peer: int, now: float) -> None:
        if peer in self._peers:
            self._fail(peer, now, "the user's connection ended")
            self._lose_cache_of(peer, now)
            del self._peers[peer]
        self._transfers.stop_repairing(peer)

    def _lose_cache_of(self, keeper: int, now: float) -> None:
        if keeper in self._followers():
            self._lost.add(place := self._peers[keeper].place)
            for peer in [peer for peer, state in self._peers.items() if state.place == place and state.open]:
                self._tell(peer, messages.Abandoned(-1, self._fail(peer, now, CACHE_LOST)))

    def _followers(self) -> list[int]:
        return (
            [peer for place, peer in self._keepers.items() if place not in self._lost] if self._caches.learner else []
        )

    def _finish(self, now: float, reason: str) -> None:
        self._catch_up(max([now, *(news.at / MICROSECONDS for news in self._news)]))
        for peer in self._peers:
            self._fail(peer, now, reason)
        self._peers.clear()
        self._outputs = [output for output in self._outputs if isinstance(output, Broadcast | DatagramBatch)]
        self._broadcast(messages.End(self.ledger.rounds).frame(), [], [])
        self._transfers.clear()
        note_totals(self.ledger, self._policy, np.array(sorted(self._keepers), np.int64))

    def _send(self, sent: Sent) -> None:
        for at, contents in zip(sent.figures["at"].tolist(), sent.contents, strict=True):
            if isinstance(contents, Notice):
                self._broadcast(self._frames.notice(contents, self.ledger.rounds, bool(contents.digests)), [], [])
            else:
                followers = self._followers() if len(contents.orders) else []
                self._broadcast(self._frames.round(contents, self.ledger.rounds), contents.serials.tolist(), followers)
            self.ledger.round_times.append(at)

    def _broadcast(self, frame: Frame, serials: list[int], followers: list[int]) -> None:
        if self._transfers.repair is None:
            self._outputs.append(Broadcast(frame))
            return
        requests = self.ledger.requests
        helped = [serial for serial in serials if requests.status[serial] == Status.OPEN]
        listeners = [*requests.peer[helped].tolist(), *followers]
        self._outputs.append(self._transfers.begin(self.ledger.rounds, frame, listeners, helped))
        self._unsent.append(8 * len(frame) / self._conditions.bandwidth)

    def _repair(self, now: float) -> None:
        for number, helped, batch, given_up in self._transfers.advance(now):
            if batch:
                self._outputs.append(batch)
                self._unsent.append(8 * sum(map(len, batch.datagrams)) / self._conditions.bandwidth)
            for peer, was_silent in given_up:
                reason = "the user stopped answering" if was_silent else "the user heard too little"
                self._tell(peer, messages.Abandoned(number, self._fail(peer, now, reason, helped)))
                self._lose_cache_of(peer, now)

    def _tell(self, peer: int, message: Message) -> None:
        self._outputs.append(Unicast(peer, message.frame()))
