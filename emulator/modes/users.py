"""Making the users of a run."""

from collections.abc import Callable, Sequence

import numpy as np

from emulator.client.listener import CacheAccess, Listener, Outlet
from emulator.client.receiver import SharedFrames
from emulator.client.user import User
from emulator.client.viewer import Viewer
from emulator.kernels.arrays import Array
from emulator.links.losses import Losses
from emulator.links.script import Script
from emulator.plan.seeds import derived, user_seed
from emulator.plan.setup import Link
from emulator.request_table import RequestTable
from emulator.results.folder import OutputFolder
from emulator.storage.run_files import cache_name, file_name
from emulator.video import Video
from emulator.wire.bulk import Cache
from emulator.wire.framing import Frame, view

# This takes a user and its cache.
OutletOf = Callable[[int, int], Outlet]
ReadBy = Callable[[int], Sequence[Cache]]

_NOTHING_KEPT = Outlet()


def losses_of(link: Link, seed: int, user: int) -> Losses:
    loss = link.loss[user] if isinstance(link.loss, tuple) else link.loss
    return Losses(loss, link.burst, np.random.default_rng(derived(seed, "losses", user)))


class UserMaker:
    """A `UserMaker` makes the users of one process, who all write into `asked`.

    With `shared` caches, each is held once: later users get the first one's. `read_by` gives the further caches that a
    user reads. With `video`, they are viewers, who take from the `script` what part to watch.
    """

    def __init__(
        self,
        seed: int,
        script: Script,
        shared: bool,
        outlet_of: OutletOf,
        read_by: ReadBy | None = None,
        video: Video | None = None,
    ) -> None:
        self._read_by, self._video = read_by, video
        self._seed, self._script, self._shared, self._outlet_of = seed, script, shared, outlet_of
        self.asked, self._frames = RequestTable(), SharedFrames()
        self._firsts: dict[int, Listener] = {}

    def __call__(self, number: int) -> Listener:
        place = self._script.caches.item(number)
        held = self._firsts[place].cache if place in self._firsts else None
        outlet, nearby = self._outlet_of(number, place), self._read_by(number) if self._read_by else ()
        access = CacheAccess(place, held, self._shared, nearby)
        common = user_seed(self._seed, number), access, outlet, self._frames, self.asked
        user = Viewer(*common, self._video, self._script.stretches_of(number)) if self._video else User(*common)
        if self._shared:
            self._firsts.setdefault(place, user)
        return user


def outlets(folder: OutputFolder | None, shared: bool) -> OutletOf:
    if folder is None:
        return lambda user, place: _NOTHING_KEPT
    return lambda user, place: _FolderOutlet(folder, user, cache_name(place, shared))


class _FolderOutlet(Outlet):
    def __init__(self, folder: OutputFolder, user: int, cache: str) -> None:
        self._folder, self._user, self._cache = folder, user, cache

    def keep_cache(self, frame: Frame) -> None:
        self._folder.write(self._cache, view(frame))

    def keep_file(self, name: str, data: Array) -> None:
        self._folder.write(file_name(self._user, name), data.data)
