"""The caches and mirrors of a simulation that are no users."""

from collections.abc import Callable

from emulator.client.relay import Mirror, OrderError
from emulator.errors import RunError
from emulator.links.simulated.channel import Channel
from emulator.links.simulated.wiring import Wiring
from emulator.wire import messages
from emulator.wire.bulk import Cache, Delivery
from emulator.wire.events import Broadcast, Inbox
from emulator.wire.framing import Frame


class Nodes:
    """`links` has each mirror's channel, and `keep` is given each cache's node, from 0, and frame."""

    def __init__(self, wiring: Wiring, links: list[Channel], keep: Callable[[int, Frame], None]) -> None:
        self.wiring, self.links, self._keep = wiring, links, keep
        self._caches: list[Cache] = []
        self._mirrors = [Mirror(None) for _ in links]

    @property
    def mirrors(self) -> range:
        return range(self.wiring.users, self.wiring.users + len(self.links))

    def greetings(self) -> Inbox:
        numbers = range(self.wiring.users, self.wiring.users + self.wiring.caches)
        return [(number, messages.Hello(number, number, None, None).frame()) for number in numbers]

    def take_cache(self, cache: Cache) -> None:
        """Take a node's cache. They must come in the order of the greetings."""
        if self._mirrors:
            self._mirrors[len(self._caches)] = Mirror(cache)
        self._keep(len(self._caches), cache.frame)
        self._caches.append(cache)

    def read_by(self, user: int) -> list[Cache]:
        return [] if self.wiring.reads is None else [self._caches[node] for node in self.wiring.reads[user].tolist()]

    def tell(self, number: int, message: messages.SendOrder | Delivery, now: float) -> tuple[float, Broadcast] | None:
        """Give a mirror a message, and return when its answer arrives and what that is, if it sends one."""
        mirror = number - self.wiring.users
        try:
            frame = self._mirrors[mirror].receive(message)
        except OrderError as error:
            raise RunError(f"the order for mirror {mirror + 1} {error}") from None
        if frame is None:
            return None
        sent, link = Broadcast(frame, number), self.links[mirror]
        return link.transmit(sent, now) + link.delay, sent

    def finish(self, now: float) -> None:
        for link in self.links:
            link.transmit(Broadcast(messages.End(len(link.meter.bursts)).frame()), now)
