"""Making the server and the users of a run."""

from collections.abc import Callable

import numpy as np

from emulator.coding.rows import Array
from emulator.modes.outputs import cache_name, file_name
from emulator.network.losses import Losses
from emulator.network.script import Script
from emulator.plan.seeds import derived, user_seed
from emulator.plan.setup import Link, Setup
from emulator.protocol.datagram import shard_size
from emulator.protocol.framing import Frame, view
from emulator.protocol.library import Library
from emulator.protocol.policy import Policy, policy_for
from emulator.protocol.receiver import SharedFrames
from emulator.protocol.server import Server
from emulator.protocol.transfer import Repair
from emulator.protocol.user import Keeper, User
from emulator.results.folder import OutputFolder
from emulator.schemes.base import BuiltScheme

_NOTHING_KEPT = Keeper()


def make_policy(setup: Setup, scheme: BuiltScheme, gathering: float | None) -> Policy:
    """Requests that are meant to come at once are one batch, held for `gathering` seconds. None means: as they come."""
    if gathering is None or setup.service.has_arrivals:
        return policy_for(scheme, setup.service.max_wait, setup.service.by_deadline, setup.design.shared)
    return policy_for(scheme, gathering, False, setup.design.shared)


def make_server(
    setup: Setup, library: Library, gathering: float | None, quorum: int | None, repair: Repair | None, explains: bool
) -> Server:
    scheme = setup.design.build()
    explains = explains and not setup.service.has_arrivals and not setup.design.shared
    return Server(library, scheme, make_policy(setup, scheme, gathering), quorum, repair, explains)


def largest_frame(setup: Setup) -> int:
    """More than any cache frame takes: its pieces, each rounded up, and their list."""
    design = setup.design
    terms = sum(cost.cache_terms + cost.pieces + design.files for cost in design.costs)
    terms += int(design.memories[-1] * sum(cost.pieces for cost in design.costs))
    # An entry of the user's own scheme may combine a piece of every file.
    terms *= 1 + isinstance(design.inputs.scheme, type) * design.files
    return int((design.memories[-1] + 2) * max(setup.catalogue.sizes)) + 32 * terms + (1 << 20)


def repair_for(link: Link, secret: bytes, run_id: bytes) -> Repair:
    return Repair(
        secret,
        run_id,
        shard_size(link.mtu),
        patience=1 + 4 * link.delay,
        silence=30 + 4 * link.delay,
        deafness=max(1000, round(20 * (link.burst or 0))),
    )


def losses_of(link: Link, seed: int, user: int) -> Losses:
    loss = link.loss[user] if isinstance(link.loss, tuple) else link.loss
    return Losses(loss, link.burst, np.random.default_rng(derived(seed, "losses", user)))


class UserMaker:
    """The users of one process. With `shared` caches, each is held once: later users get the first one's."""

    def __init__(self, seed: int, shared: bool, keeper_of: Callable[[Script], Keeper]) -> None:
        self._seed, self._shared, self._keeper_of = seed, shared, keeper_of
        self._frames = SharedFrames()
        self._firsts: dict[int, User] = {}

    def __call__(self, script: Script) -> User:
        keeper = self._keeper_of(script)
        first = self._firsts.get(script.cache)
        user = User(
            user_seed(self._seed, script.user), script.cache, keeper, self._frames, first.cache if first else None
        )
        if self._shared:
            self._firsts.setdefault(script.cache, user)
        return user


def keepers(folder: OutputFolder | None, shared: bool) -> Callable[[Script], Keeper]:
    if folder is None:
        return lambda _: _NOTHING_KEPT
    return lambda script: _FolderKeeper(folder, script.user, cache_name(script.cache, shared))


class _FolderKeeper(Keeper):
    def __init__(self, folder: OutputFolder, user: int, cache: str) -> None:
        self._folder, self._user, self._cache = folder, user, cache

    def keep_cache(self, frame: Frame) -> None:
        self._folder.write(self._cache, view(frame))

    def keep_file(self, name: str, data: Array) -> None:
        self._folder.write(file_name(self._user, name), data.data)
