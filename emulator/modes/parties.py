"""Making the server and the users of a scenario."""

from collections.abc import Callable

import numpy as np

from emulator.coding.rows import Array
from emulator.inputs.scenario import Scenario
from emulator.modes.library_bytes import load_library
from emulator.network.losses import Losses
from emulator.plan.seeds import derived, user_seed
from emulator.plan.setup import Setup
from emulator.protocol.datagram import shard_size
from emulator.protocol.framing import Frame, view
from emulator.protocol.policy import Batch, Deadline
from emulator.protocol.receiver import SharedFrames
from emulator.protocol.server import Server
from emulator.protocol.transfer import Repair
from emulator.protocol.user import Keeper, User
from emulator.results.folder import OutputFolder


def make_server(
    setup: Setup, max_wait: float, by_deadline: bool, quorum: int | None, repair: Repair | None, explains: bool
) -> Server:
    library = load_library(setup.catalogue, setup.scenario.seed)
    caching = setup.design.build(library.sizes)
    return Server(library, caching, (Deadline if by_deadline else Batch)(caching, max_wait), quorum, repair, explains)


def largest_frame(setup: Setup) -> int:
    """More than any cache frame takes: its pieces, each rounded up, and their list."""
    design, scenario = setup.design, setup.scenario
    terms = sum(cost.cache_terms + cost.pieces for cost in design.costs) + design.files
    return (
        int((design.memory + 2) * scenario.file_size)
        + 32 * terms * (1 + isinstance(scenario.scheme, type) * design.files)
        + (1 << 20)
    )


def repair_for(scenario: Scenario, secret: bytes, run_id: bytes) -> Repair:
    return Repair(
        secret,
        run_id,
        shard_size(scenario.mtu),
        patience=1 + 4 * scenario.delay,
        silence=30 + 4 * scenario.delay,
        deafness=max(1000, round(20 * (scenario.burst or 0))),
    )


def user_maker(scenario: Scenario, folder: OutputFolder | None) -> Callable[[int], User]:
    shared = SharedFrames()

    def make(number: int) -> User:
        keeper = _FolderKeeper(folder, number) if folder else Keeper()
        return User(user_seed(scenario.seed, number), number, keeper, shared)

    return make


def losses_of(scenario: Scenario, user: int) -> Losses:
    loss = scenario.loss[user] if isinstance(scenario.loss, tuple) else scenario.loss
    return Losses(loss, scenario.burst, np.random.default_rng(derived(scenario.seed, "losses", user)))


class _FolderKeeper(Keeper):
    def __init__(self, folder: OutputFolder, user: int) -> None:
        self._folder, self._user = folder, user + 1

    def keep_cache(self, frame: Frame) -> None:
        self._folder.write(f"caches/user-{self._user}.bin", view(frame))

    def keep_file(self, name: str, data: Array) -> None:
        self._folder.write(f"files/user-{self._user}/{name}", data.data)
