"""`ccemu join`: one user, whose cache outlives the process."""

import asyncio
import fcntl
import logging
import os
import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emulator.coding.rows import Array
from emulator.errors import InputError
from emulator.modes.cache_file import read_cache, spool_cache
from emulator.modes.rehearsal import rehearse_user
from emulator.network.addresses import Address, buffer_warning, parse_address
from emulator.network.control import Progress
from emulator.network.udp_user import Radio, ServerLostError, Session
from emulator.plan.seeds import derived
from emulator.protocol.auth import Key
from emulator.protocol.bulk import Cache
from emulator.protocol.framing import Frame, ProtocolError, view
from emulator.protocol.messages import MOST_OPEN_REQUESTS
from emulator.protocol.receiver import SharedFrames
from emulator.protocol.request_table import RequestTable, Status
from emulator.protocol.user import GAVE_UP, Keeper, User
from emulator.results.files import remove_partial_files, replace_file, save_decoded

log = logging.getLogger("emulator.user")

CACHE_NAME = "ccemu-cache.bin"
_SECONDS_BETWEEN_TRIES = 0.25


class Visitor(NamedTuple):
    """Who joins. `retry` is for how many seconds it tries to reach a server that is away."""

    cache_folder: Path
    out: Path
    key: Key
    place: int | None
    name: str | None
    seed: int | None
    retry: float | None


class Answer(NamedTuple):
    file: int | str
    status: Status
    reason: str | None


class _DiskKeeper(Keeper):
    def __init__(self, cache_file: Path, out: Path) -> None:
        self._cache_file, self._out = cache_file, out

    def keep_cache(self, frame: Frame) -> None:
        if not isinstance(frame, np.memmap):  # a large one went to its file as it came
            replace_file(self._cache_file, view(frame))

    def keep_file(self, name: str, data: Array) -> None:
        log.warning("verified %s", save_decoded(self._out, name, data.data))


class _Visits:
    def __init__(self, address: Address, visitor: Visitor, requests: Sequence[str], progress: Progress) -> None:
        self._address, self._visitor, self._progress = address, visitor, progress
        self._seed = secrets.randbits(52) if visitor.seed is None else derived(visitor.seed, "join")
        self._cache_file = visitor.cache_folder / CACHE_NAME
        self._cache: Cache | None = None
        self._checked: tuple[int, ...] | None = None
        self.answers: dict[int | str, Answer | None] = dict.fromkeys(requests)
        self.away_since = time.monotonic()

    @property
    def unanswered(self) -> list[int | str]:
        """What another try could fix."""
        return [file for file, answer in self.answers.items() if answer is None or answer.reason == GAVE_UP]

    async def visit(self) -> None:
        """Fill the cache unless it is still good, then fetch what is unanswered."""
        visitor, wanted, asked = self._visitor, self.unanswered, RequestTable()
        with closing(Radio(self._progress)) as radio, ExitStack() as turn:
            turn.enter_context(_alone_in(visitor.cache_folder))
            old, keeper, started = self._stored(), _DiskKeeper(self._cache_file, visitor.out), False
            user = User(self._seed, visitor.place, keeper, SharedFrames(), asked, old)

            async def start() -> float:
                nonlocal started
                started = True
                turn.close()
                self._say_what_is_cached(old, user.cache)
                self._progress("waiting for the server", 0, 0)
                return time.monotonic()

            self._progress("reaching the server", 0, 0)
            session = Session(user, radio, self._address, visitor.key, start)
            spool = partial(spool_cache, self._cache_file, self._progress)
            try:
                await session.live([(0.0, file) for file in wanted], visitor.name, spool)
            finally:
                if started:
                    self._note(wanted, asked.trimmed())

    def _note(self, wanted: list[int | str], asked: RequestTable) -> None:
        for file, status, reason in zip(wanted, asked.status.tolist(), asked.reason, strict=False):
            if status != Status.OPEN:
                self.answers[file] = Answer(file, Status(status), reason)
        if not asked or any(reason != GAVE_UP for reason in asked.reason):
            self.away_since = time.monotonic()

    def _stored(self) -> Cache | None:
        """It is checked again only if another file has taken its place."""
        if not self._cache_file.exists():
            return None
        status = self._cache_file.stat()
        if (stamp := (status.st_ino, status.st_size, status.st_mtime_ns)) != self._checked:
            self._checked, self._cache = stamp, None
            try:
                self._cache = read_cache(self._cache_file, self._progress)
            except ProtocolError as error:
                log.warning("the cache is damaged (it %s), so it will be filled again", error)
        return self._cache

    def _say_what_is_cached(self, old: Cache | None, new: Cache | None) -> None:
        assert new is not None
        if old and new is not old:
            log.warning("the cache was for another library or placement, so it was filled again")
        log.warning(
            "cache %s: %s bytes in %s", "kept" if new is old else "filled", f"{len(new.frame):,}", self._cache_file
        )


async def join(server: str, visitor: Visitor, requests: Sequence[str], progress: Progress) -> list[Answer]:
    address = parse_address("server", server)
    if len(set(requests)) > MOST_OPEN_REQUESTS:
        raise InputError(f"request: a server takes {MOST_OPEN_REQUESTS:,} at a time from one user; ask in several goes")
    for key, folder in (("cache", visitor.cache_folder), ("out", visitor.out)):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{key}: {folder} is not a folder; choose another --{key}")
    progress("getting ready", 0, 0)
    rehearse_user()
    if requests and (warning := buffer_warning()):
        log.warning("%s", warning)
    visits, said = _Visits(address, visitor, requests, progress), None
    while True:
        lost = None
        try:
            await visits.visit()
        except ServerLostError as error:
            lost = error
        patient = visitor.retry is not None and time.monotonic() < visits.away_since + visitor.retry
        if lost and not patient and (visits.unanswered or not requests):
            raise lost
        if not patient or not (visits.unanswered or (lost and not requests)):
            return [answer for answer in visits.answers.values() if answer]
        if said != (said := f"{lost or GAVE_UP}"):
            log.warning("%s. Trying again.", said.rstrip("?"))
        await asyncio.sleep(_SECONDS_BETWEEN_TRIES)


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Users who share a cache folder take turns, so the first fills it and the others find it filled."""
    folder.mkdir(parents=True, exist_ok=True)
    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems cannot lock a folder
            fcntl.flock(handle, fcntl.LOCK_EX)
        remove_partial_files(folder)
        yield
    finally:
        os.close(handle)
