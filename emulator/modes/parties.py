"""Making the server and the users of a run."""

from collections.abc import Callable

import numpy as np

from emulator.coding.rows import Array
from emulator.modes.outputs import cache_name, file_name
from emulator.network.losses import Losses
from emulator.plan.seeds import derived, user_seed
from emulator.plan.setup import Link, Setup
from emulator.protocol.bulk import Cache
from emulator.protocol.framing import Frame, view
from emulator.protocol.library import Library
from emulator.protocol.policies.base import HoldRule
from emulator.protocol.receiver import SharedFrames
from emulator.protocol.request_table import RequestTable
from emulator.protocol.sealing import sealer_for
from emulator.protocol.server import Server
from emulator.protocol.transfer import Repair
from emulator.protocol.user import Keeper, User
from emulator.results.folder import OutputFolder

# This takes a user and its cache.
KeeperOf = Callable[[int, int], Keeper]

_NOTHING_KEPT = Keeper()


def hold_rule(setup: Setup, gathering: float | None) -> HoldRule:
    """Requests that are meant to come at once are one batch, held for `gathering` seconds if that is given."""
    if gathering is None or setup.service.has_arrivals:
        return HoldRule(setup.service.max_wait, setup.service.by_deadline, setup.design.shared)
    return HoldRule(gathering, shared=setup.design.shared)


def make_server(
    setup: Setup, library: Library, gathering: float | None, quorum: int | None, repair: Repair | None, explains: bool
) -> Server:
    explains = explains and not setup.service.has_arrivals and not (setup.design.shared or setup.design.formula.learns)
    scheme, rule = setup.design.build(), hold_rule(setup, gathering)
    return Server(
        library,
        scheme,
        rule,
        quorum,
        repair,
        explains,
        compact_heads=setup.has_compact_heads,
        router=setup.topology.router(scheme),
    )


def largest_frame(setup: Setup) -> int:
    """Return more bytes than any cache frame takes: its pieces, each rounded up, and their list."""
    design = setup.design
    terms = sum(cost.cache_terms + cost.pieces + design.files for cost in design.costs)
    terms += int(design.memories[-1] * sum(cost.pieces for cost in design.costs))
    # An entry of the user's own scheme may combine a piece of every file.
    terms *= 1 + isinstance(design.inputs.scheme, type) * design.files
    return int((design.memories[-1] + 2) * max(setup.catalogue.sizes)) + 32 * terms + (1 << 20)


def repair_for(link: Link, secret: bytes, run_id: bytes) -> Repair:
    sealer = sealer_for(secret, run_id)
    return Repair(
        sealer,
        sealer.shard_size(link.mtu),
        patience=1 + 4 * link.delay,
        silence=30 + 4 * link.delay,
        deafness=max(1000, round(20 * (link.burst or 0))),
    )


def losses_of(link: Link, seed: int, user: int) -> Losses:
    loss = link.loss[user] if isinstance(link.loss, tuple) else link.loss
    return Losses(loss, link.burst, np.random.default_rng(derived(seed, "losses", user)))


class UserMaker:
    """A `UserMaker` makes the users of one process, who all write into `asked`. `caches` has each user's cache.

    With `shared` caches, each is held once: later users get the first one's. `read_by` gives the further caches that a
    user reads.
    """

    def __init__(
        self,
        seed: int,
        caches: Array,
        shared: bool,
        keeper_of: KeeperOf,
        read_by: Callable[[int], list[Cache]] | None = None,
    ) -> None:
        self._read_by = read_by
        self._seed, self._caches, self._shared, self._keeper_of = seed, caches, shared, keeper_of
        self.asked, self._frames = RequestTable(), SharedFrames()
        self._firsts: dict[int, User] = {}

    def __call__(self, number: int) -> User:
        place = self._caches.item(number)
        held = self._firsts[place].cache if place in self._firsts else None
        keeper, nearby = self._keeper_of(number, place), self._read_by(number) if self._read_by else ()
        user = User(user_seed(self._seed, number), place, keeper, self._frames, self.asked, held, self._shared, nearby)
        if self._shared:
            self._firsts.setdefault(place, user)
        return user


def keepers(folder: OutputFolder | None, shared: bool) -> KeeperOf:
    if folder is None:
        return lambda user, place: _NOTHING_KEPT
    return lambda user, place: _FolderKeeper(folder, user, cache_name(place, shared))


class _FolderKeeper(Keeper):
    def __init__(self, folder: OutputFolder, user: int, cache: str) -> None:
        self._folder, self._user, self._cache = folder, user, cache

    def keep_cache(self, frame: Frame) -> None:
        self._folder.write(self._cache, view(frame))

    def keep_file(self, name: str, data: Array) -> None:
        self._folder.write(file_name(self._user, name), data.data)
