"""A network, as the simulation needs it: who has a cache, who reads which, who sends, and who hears what."""

from typing import NamedTuple

from emulator.kernels.arrays import Array
from emulator.wire.events import SERVER, Broadcast


class Wiring(NamedTuple):
    """The defaults describe the single link. Nodes (caches or mirrors that are no users) are numbered after users."""

    users: int = 0
    # This counts the nodes that have a cache.
    caches: int = 0
    # Row u has the nodes whose caches user u reads, from 0.
    reads: Array | None = None
    # This has the node whose link each user hears in place of the server's, from 0.
    mirror_of: Array | None = None
    # This has the fastest that each user can hear, in bits a second.
    speeds: Array | None = None
    users_send: bool = False
    antennas: int = 0

    @property
    def mirrors(self) -> int:
        return 0 if self.mirror_of is None else int(self.mirror_of[-1]) + 1

    def hearers(self, sent: Broadcast, users: set[int]) -> set[int]:
        if self.mirror_of is not None:
            return {user for user in users if self.users + self.mirror_of.item(user) == sent.sender}
        if self.speeds is not None and sent.speed:
            return {user for user in users if self.speeds.item(user) >= sent.speed}
        return set() if self.users_send and sent.sender == SERVER else users
