"""`ccemu join`: one user, whose cache outlives the process.

It visits the server: it brings its cache up to date, and fetches what it wants. When the library changes meanwhile,
or the server comes back after being away, it simply visits again.
"""

import asyncio
import logging
import secrets
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emulator.apps.join.conversation import Conversation, FileList
from emulator.apps.join.refill import up_to_date
from emulator.apps.join.wanted_files import Answer, WantedFiles
from emulator.client import life
from emulator.client.life import OutdatedError
from emulator.client.listener import GAVE_UP, CacheAccess, Outlet
from emulator.client.precompile import precompile_user
from emulator.client.receiver import SharedFrames
from emulator.client.user import DecodingError, User
from emulator.control import Progress
from emulator.errors import InputError
from emulator.kernels.arrays import Array
from emulator.links.sockets.addresses import Address, allow_many_sockets, buffer_warning, parse_address
from emulator.links.sockets.datagram_socket import DatagramSocket
from emulator.links.sockets.line import ServerLostError, SocketLine
from emulator.loop import on_signals_to_stop
from emulator.plan.seeds import derived
from emulator.request_table import RequestTable
from emulator.storage.cache.folder import CacheFolder, Index
from emulator.storage.cache.single_file import spool_cache
from emulator.storage.downloads import Downloads, InTheWayError
from emulator.storage.files import replace_file
from emulator.wire import messages
from emulator.wire.auth import Key
from emulator.wire.framing import Frame, view

log = logging.getLogger("emulator.user")

_SECONDS_BETWEEN_TRIES, _SECONDS_TO_SETTLE = 0.25, 0.75
# Looking at what is in the way takes at most one part in so many of a follower's time.
_TIME_OVER_LOOKING = 10
_OLD_SERVER = "the server is of a ccemu that cannot {}; upgrade it"


class JoinOptions(NamedTuple):
    """These are `join`'s options. `retry` is for how many seconds it tries to reach a server that is away."""

    cache_folder: Path
    out: Path
    key: Key
    place: int | None
    name: str | None
    seed: int | None
    retry: float | None
    follows: bool


class _DiskOutlet(Outlet):
    def __init__(self, folder: CacheFolder, downloads: Downloads) -> None:
        self._folder, self._downloads = folder, downloads

    def keep_cache(self, frame: Frame) -> None:
        if not isinstance(frame, np.memmap):  # A large cache went to its file as it came.
            replace_file(self._folder.file, view(frame))
        self._folder.drop_bundles()

    def keep_file(self, name: str, data: Array) -> None:
        try:
            self._downloads.write(name, data.data)
        except InTheWayError as error:
            raise DecodingError(str(error)) from None

    def finish(self) -> None:
        self._downloads.finish()


class _Absence:
    """An `_Absence` times how long the server has been away."""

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


class _Visits:
    def __init__(self, address: Address, options: JoinOptions, requests: Sequence[str], progress: Progress) -> None:
        self._address, self._options, self._show = address, options, progress
        self._seed = secrets.randbits(52) if options.seed is None else derived(options.seed, "join")
        self._folder = CacheFolder(options.cache_folder, self._progress)
        self._downloads = Downloads(options.out, options.cache_folder)
        self.wanted_files = WantedFiles(requests, self._downloads, options.follows, options.retry)
        self._absence = _Absence(inf if options.follows and options.retry is None else options.retry)
        self._has_cache = self._is_following = False

    async def until_done(self) -> None:
        with closing(self._folder):
            while await self._visit_or_wait():
                pass

    def _progress(self, stage: str, done: int, total: int) -> None:
        """Progress is not shown while following, since it would fill the log."""
        if not self._is_following:
            self._show(stage, done, total)

    async def _visit_or_wait(self) -> bool:
        """Visit the server once, and return whether to visit again."""
        wanted_files, lost = self.wanted_files, None
        try:
            await self._visit()
        except OutdatedError as error:
            log.warning("%s", error)
            self._absence.end()
        except ServerLostError as error:
            lost = error
        follows, goes_on = self._options.follows, wanted_files.has_more or not self._has_cache
        if lost and (follows or goes_on or wanted_files.unsettled or wanted_files.were_given_up):
            if not await self._absence.sit_out(str(lost)):
                raise lost
        elif goes_on:
            return True
        elif wanted_files.unsettled and not follows:
            await asyncio.sleep(_SECONDS_TO_SETTLE)
            return True
        elif not wanted_files.were_given_up:
            return follows
        elif not await self._absence.sit_out(GAVE_UP):
            return False
        wanted_files.retry_abandoned()
        return True

    async def _visit(self) -> None:
        options, asked = self._options, RequestTable()
        with closing(DatagramSocket(self._progress)) as datagrams, ExitStack() as turn:
            turn.enter_context(self._folder.turn())
            self._downloads.read_list(may_rewrite=self._folder.bundles.writes)
            user = User(
                self._seed,
                CacheAccess(options.place),
                _DiskOutlet(self._folder, self._downloads),
                SharedFrames(),
                asked,
            )
            self._progress("reaching the server", 0, 0)
            async with (line := SocketLine(user, datagrams, self._address, options.key)).connected():
                file_list = await (self._refill(line) if line.server_can(messages.EDITIONS) else self._fill_whole(line))
                turn.close()
                self._has_cache = True
                try:
                    self._progress("waiting for the server", 0, 0)
                    wanted = self.wanted_files.next_batch(file_list) if file_list else self.wanted_files.as_typed()
                    await life.fetch(user, [(0.0, file) for file in wanted], line)
                finally:
                    self._downloads.sync()
                    if (mismatched := self.wanted_files.note(asked.trimmed())) and file_list:
                        self._drop_from_the_cache(file_list, set(mismatched))
                    if not asked or any(reason != GAVE_UP for reason in asked.trimmed().reason):
                        self._absence.end()
                if options.follows and not (self.wanted_files.has_more or self.wanted_files.were_given_up):
                    await self._follow(line)

    async def _refill(self, line: SocketLine) -> FileList:
        stored, user, talk = self._folder.stored, line.user, Conversation(line)
        file_list = await talk.browse(
            stored.files if isinstance(stored, Index) else None, self._folder.notes.list_blocks
        )
        cache = await up_to_date(talk, self._folder, file_list, user.hello(), self._progress)
        await line.send([*user.take_cache(cache), *self._introduction()])
        for message in talk.early:
            await life.hear(user, message, line)
        return file_list

    def _drop_from_the_cache(self, file_list: FileList, names: set[str]) -> None:
        """The cache may have got its pieces of these files while they were not as the server had hashed them."""
        identities, bundles = {each.identity for each in file_list.files if each.name in names}, self._folder.bundles
        for bundle in [each for each in bundles.checked if each.partition("-")[0] in identities]:
            bundles.drop(bundle)

    async def _fill_whole(self, line: SocketLine) -> None:
        """A server of an earlier release sends a whole cache, or none."""
        if self._options.follows:
            raise InputError(f"follow: {_OLD_SERVER.format('be followed')}")
        stored, user = self._folder.stored, line.user
        if isinstance(stored, Index):
            cache = stored.as_it_is(self._folder.bundles)
            stored = cache if cache.bundle_map.is_complete else None
        user.cache, line.spool = stored, partial(spool_cache, self._folder.file, self._progress)
        await life.get_cache(user, line)
        line.spool = None
        await line.send(self._introduction())
        if stored and user.cache is not stored:
            log.warning("the cache was for another library or placement, so it took a full refill")
        log.warning("cache %s in %s", "kept" if user.cache is stored else "filled", self._folder.path)

    def _introduction(self) -> list[messages.Message]:
        return [messages.Name(self._options.name)] if self._options.name else []

    async def _follow(self, line: SocketLine) -> None:
        """Stay until this process can take the cache folder over from another, or write a file that was blocked."""

        async def a_reason_to_visit() -> None:
            while self._folder.bundles.writes or not self._folder.take_over():
                began = time.monotonic()
                if self.wanted_files.retry_freed():
                    return
                await asyncio.sleep(max(1, _TIME_OVER_LOOKING * (time.monotonic() - began)))

        if not self._is_following:
            self._show("following", 0, 0)
        self._is_following = True
        waiting = asyncio.create_task(a_reason_to_visit())
        try:
            await line.stay_until(waiting, life.stay(line.user, line))
        finally:
            waiting.cancel()
            self._absence.end()


async def join(server: str, options: JoinOptions, requests: Sequence[str], progress: Progress) -> list[Answer]:
    """Fetch the requests. A user who `follows` goes on until SIGINT, SIGTERM or SIGHUP."""
    address = parse_address("server", server)
    for key, folder in (("cache", options.cache_folder), ("out", options.out)):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{key}: {folder} is not a folder; choose another --{key}")
    progress("getting ready", 0, 0)
    allow_many_sockets()  # Each mapped bundle takes a descriptor.
    precompile_user()
    if (requests or options.follows) and (warning := buffer_warning()):
        log.warning("%s", warning)
    visits = _Visits(address, options, requests, progress)
    if not options.follows:
        await visits.until_done()
        return visits.wanted_files.answers
    following = asyncio.create_task(visits.until_done())
    on_signals_to_stop(following.cancel)
    with suppress(asyncio.CancelledError):
        await following
    return visits.wanted_files.answers


async def file_list_of(server: str, key: Key, retry: float | None) -> FileList:
    """Ask a server for its list of files. That takes no cache and no place."""
    address, absence = parse_address("server", server), _Absence(retry)
    while True:
        try:
            user = User(0, CacheAccess(None), Outlet(), SharedFrames(), RequestTable())
            async with (line := SocketLine(user, None, address, key)).connected():
                if not line.server_can(messages.EDITIONS):
                    raise InputError(f"list: {_OLD_SERVER.format('list its files')}")
                return await Conversation(line).browse()
        except OutdatedError:
            pass
        except ServerLostError as error:
            if not await absence.sit_out(str(error)):
                raise
