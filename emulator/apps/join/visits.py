"""`ccemu join`: one user, whose cache outlives the process.

It visits the server: it brings its cache up to date, and fetches what it wants. When the library changes meanwhile,
or the server comes back after being away, it simply visits again.
"""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import closing, suppress

import numpy as np

from emulator.apps.join.conversation import Conversation, FileList
from emulator.apps.join.visitor import OLD_SERVER, Absence, JoinOptions, Visitor
from emulator.apps.join.wanted_files import Answer, WantedFiles
from emulator.client import life
from emulator.client.life import OutdatedError
from emulator.client.listener import GAVE_UP, CacheAccess, Outlet
from emulator.client.receiver import SharedFrames
from emulator.client.user import DecodingError, User
from emulator.control import Progress
from emulator.errors import InputError
from emulator.kernels.arrays import Array
from emulator.links.sockets.addresses import parse_address
from emulator.links.sockets.line import ServerLostError, SocketLine
from emulator.loop import on_signals_to_stop
from emulator.request_table import RequestTable
from emulator.storage.cache.folder import CacheFolder
from emulator.storage.downloads import Downloads, InTheWayError
from emulator.storage.files import replace_file
from emulator.wire import messages
from emulator.wire.auth import Key
from emulator.wire.framing import Frame, view

log = logging.getLogger("emulator.user")

_SECONDS_TO_SETTLE = 0.75
# Looking at what is in the way takes at most one part in so many of a follower's time.
_TIME_OVER_LOOKING = 10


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


class _Visits:
    def __init__(self, visitor: Visitor, options: JoinOptions, requests: Sequence[str]) -> None:
        self._visitor, self._options, self._folder, self._absence = visitor, options, visitor.folder, visitor.absence
        self._downloads = Downloads(options.out, options.cache_folder)
        self.wanted_files = WantedFiles(requests, self._downloads, options.follows, options.retry)
        self._has_cache = False

    async def until_done(self) -> None:
        with closing(self._folder):
            while await self._visit_or_wait():
                pass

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
        options, visitor, asked = self._options, self._visitor, RequestTable()
        outlet = _DiskOutlet(self._folder, self._downloads)
        user = User(visitor.seed, CacheAccess(options.place), outlet, SharedFrames(), asked)

        def read_downloads() -> None:
            self._downloads.read_list(may_rewrite=self._folder.bundles.writes)

        async with visitor.visiting(user, read_downloads) as (line, file_list):
            self._has_cache = True
            try:
                visitor.progress("waiting for the server", 0, 0)
                wanted = self.wanted_files.next_batch(file_list) if file_list else self.wanted_files.as_typed()
                await life.fetch(user, [(0.0, file) for file in wanted], line)
            finally:
                self._downloads.sync()
                if (mismatched := set(self.wanted_files.note(asked.trimmed()))) and file_list:
                    visitor.drop_from_the_cache([each for each in file_list.files if each.name in mismatched])
                if not asked or any(reason != GAVE_UP for reason in asked.trimmed().reason):
                    self._absence.end()
            if options.follows and not (self.wanted_files.has_more or self.wanted_files.were_given_up):
                await self._follow(line)

    async def _follow(self, line: SocketLine) -> None:
        """Stay until this process can take the cache folder over from another, or write a file that was blocked."""

        async def a_reason_to_visit() -> None:
            while self._folder.bundles.writes or not self._folder.take_over():
                began = time.monotonic()
                if self.wanted_files.retry_freed():
                    return
                await asyncio.sleep(max(1, _TIME_OVER_LOOKING * (time.monotonic() - began)))

        self._visitor.stay("following")
        waiting = asyncio.create_task(a_reason_to_visit())
        try:
            await line.stay_until(waiting, life.stay(line.user, line))
        finally:
            waiting.cancel()
            self._absence.end()


async def join(server: str, options: JoinOptions, requests: Sequence[str], progress: Progress) -> list[Answer]:
    """Fetch the requests. A user who `follows` goes on until SIGINT, SIGTERM or SIGHUP."""
    visitor = Visitor(server, options, progress)
    visitor.get_ready(listens=bool(requests or options.follows))
    visits = _Visits(visitor, options, requests)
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
    address, absence = parse_address("server", server), Absence(retry)
    while True:
        try:
            user = User(0, CacheAccess(None), Outlet(), SharedFrames(), RequestTable())
            async with (line := SocketLine(user, None, address, key)).connected():
                if not line.server_can(messages.EDITIONS):
                    raise InputError(f"list: {OLD_SERVER.format('list its files')}")
                return await Conversation(line).browse()
        except OutdatedError:
            pass
        except ServerLostError as error:
            if not await absence.sit_out(str(error)):
                raise
