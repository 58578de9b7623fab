"""What every kind of `join` does at the start of a visit: it connects, and brings its cache up to date."""

import asyncio
import logging
import secrets
import time
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import ExitStack, asynccontextmanager, closing
from functools import partial
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emulator.apps.join.conversation import Conversation, FileList
from emulator.apps.join.refill import up_to_date
from emulator.client import life
from emulator.client.listener import Listener
from emulator.client.precompile import precompile_user
from emulator.control import Progress
from emulator.errors import InputError
from emulator.links.losses import Losses
from emulator.links.sockets.addresses import allow_many_sockets, buffer_warning, parse_address
from emulator.links.sockets.datagram_socket import DatagramSocket
from emulator.links.sockets.line import SocketLine
from emulator.plan.seeds import derived
from emulator.storage.cache.folder import CacheFolder, Index
from emulator.storage.cache.single_file import spool_cache
from emulator.wire import messages
from emulator.wire.auth import Key
from emulator.wire.inventory import FileVersion

log = logging.getLogger("emulator.user")

_SECONDS_BETWEEN_TRIES = 0.25
OLD_SERVER = "the server is of a ccemu that cannot {}; upgrade it"


class JoinOptions(NamedTuple):
    """These are `join`'s options. `retry` is for how many seconds it tries to reach a server that is away.

    `loss` is the share of datagrams that it drops on purpose.
    """

    cache_folder: Path
    out: Path
    key: Key
    place: int | None
    name: str | None
    seed: int | None
    retry: float | None
    follows: bool
    loss: float = 0.0


class Absence:
    """An `Absence` times how long the server has been away."""

    def __init__(self, retry: float | None) -> None:
        self._retry, self._since, self._said = retry, time.monotonic(), ""

    def end(self) -> None:
        self._since, self._said = time.monotonic(), ""

    async def sit_out(self, trouble: str) -> bool:
        """Wait a moment, and return whether to try again."""
        if self._retry is None or time.monotonic() >= self._since + self._retry:
            return False
        if trouble != self._said:
            log.warning("%s. Trying again.", trouble.rstrip("?"))
        self._said = trouble
        await asyncio.sleep(_SECONDS_BETWEEN_TRIES)
        return True


class Visitor:
    """A `Visitor` has the cache folder, and what else lasts from one visit to the next."""

    def __init__(self, server: str, options: JoinOptions, progress: Progress) -> None:
        self.address, self._options, self._show = parse_address("server", server), options, progress
        for key, folder in (("cache", options.cache_folder), ("out", options.out)):
            if folder.exists() and not folder.is_dir():
                raise InputError(f"{key}: {folder} is not a folder; choose another --{key}")
        self.seed = secrets.randbits(52) if options.seed is None else derived(options.seed, "join")
        self.folder = CacheFolder(options.cache_folder, self.progress)
        self.absence = Absence(inf if options.follows and options.retry is None else options.retry)
        self._losses = Losses(options.loss, None, np.random.default_rng(self.seed)) if options.loss else None
        self._is_staying = False

    def get_ready(self, listens: bool) -> None:
        self.progress("getting ready", 0, 0)
        allow_many_sockets()  # Each mapped bundle takes a descriptor.
        precompile_user()
        if listens and (warning := buffer_warning()):
            log.warning("%s", warning)

    def progress(self, stage: str, done: int, total: int) -> None:
        if not self._is_staying:
            self._show(stage, done, total)

    def stay(self, stage: str) -> None:
        """Show this last stage. Further progress would fill the log."""
        self.progress(stage, 0, 0)
        self._is_staying = True

    @asynccontextmanager
    async def visiting(
        self, user: Listener, in_turn: Callable[[], None] = lambda: None, is_gateway: bool = False
    ) -> AsyncIterator[tuple[SocketLine, FileList | None]]:
        """Yield once the user has its cache. A server of the first releases has no list of files.

        `in_turn` is called while no other process uses the cache folder.
        """
        with closing(DatagramSocket(self.progress)) as datagrams, ExitStack() as turn:
            turn.enter_context(self.folder.turn())
            in_turn()
            self.progress("reaching the server", 0, 0)
            line = SocketLine(user, datagrams, self.address, self._options.key, losses=self._losses)
            async with line.connected():
                if is_gateway and not line.server_can(messages.GATEWAYS):
                    raise InputError(f"http: {OLD_SERVER.format('serve a gateway')}")
                can_refill = line.server_can(messages.EDITIONS)
                file_list = await (self._refill(line, is_gateway) if can_refill else self._fill_whole(line))
                turn.close()
                yield line, file_list

    def drop_from_the_cache(self, files: Collection[FileVersion]) -> None:
        """The cache may have got its pieces of these files while they were not as the server had hashed them."""
        identities, bundles = {each.identity for each in files}, self.folder.bundles
        for bundle in [each for each in bundles.checked if each.partition("-")[0] in identities]:
            bundles.drop(bundle)

    async def _refill(self, line: SocketLine, needs_bundles: bool) -> FileList:
        stored, user, talk = self.folder.stored, line.user, Conversation(line)
        file_list = await talk.browse(
            stored.files if isinstance(stored, Index) else None, self.folder.notes.list_blocks
        )
        cache = await up_to_date(talk, self.folder, file_list, user.hello(), self.progress, needs_bundles)
        await line.send([*user.take_cache(cache), *self._introduction()])
        for message in talk.early:
            await life.hear(user, message, line)
        return file_list

    async def _fill_whole(self, line: SocketLine) -> None:
        """A server of an earlier release sends a whole cache, or none."""
        if self._options.follows:
            raise InputError(f"follow: {OLD_SERVER.format('be followed')}")
        stored, user = self.folder.stored, line.user
        if isinstance(stored, Index):
            cache = stored.as_it_is(self.folder.bundles)
            stored = cache if cache.bundle_map.is_complete else None
        user.cache, line.spool = stored, partial(spool_cache, self.folder.file, self.progress)
        await life.get_cache(user, line)
        line.spool = None
        await line.send(self._introduction())
        if stored and user.cache is not stored:
            log.warning("the cache was for another library or placement, so it took a full refill")
        log.warning("cache %s in %s", "kept" if user.cache is stored else "filled", self.folder.path)

    def _introduction(self) -> list[messages.Message]:
        return [messages.Name(self._options.name)] if self._options.name else []
