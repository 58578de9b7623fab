"""`ccemu join`: one user, whose cache outlives the process."""

import logging
import secrets
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from emulator.coding.decoder import warm_up
from emulator.coding.rows import Array
from emulator.errors import InputError
from emulator.modes.audit import read_cache
from emulator.network.addresses import parse_address
from emulator.network.script import Action
from emulator.network.udp_user import Radio, Session
from emulator.protocol.bulk import Cache
from emulator.protocol.framing import Frame, ProtocolError, view
from emulator.protocol.receiver import SharedFrames
from emulator.protocol.user import Keeper, Outcome, User
from emulator.results.folder import remove_partial_files, replace_file, save_decoded

log = logging.getLogger("emulator.user")

CACHE_NAME = "ccemu-cache.bin"


class _DiskKeeper(Keeper):
    def __init__(self, cache_file: Path, out: Path) -> None:
        self._cache_file, self._out = cache_file, out

    def keep_cache(self, frame: Frame) -> None:
        replace_file(self._cache_file, view(frame))

    def keep_file(self, name: str, data: Array) -> None:
        log.warning("verified %s", save_decoded(self._out, name, data.data))


async def join(
    server: str, cache_folder: Path, requests: Sequence[str], out: Path, secret: bytes, slot: int | None
) -> list[Outcome]:
    """Fill the cache unless it is still good, then fetch each request."""
    address, cache_file = parse_address("server", server), cache_folder / CACHE_NAME
    for key, folder in (("cache", cache_folder), ("out", out)):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{key}: {folder} is not a folder; choose another --{key}")
    warm_up()  # now, and not while the server waits for an answer
    remove_partial_files(cache_folder)
    old = _stored(cache_file)
    user, radio = User(secrets.randbits(52), slot, _DiskKeeper(cache_file, out), SharedFrames(), old), Radio()
    session = Session(user, radio, address, secret, None)
    try:
        await session.place()
        assert user.cache is not None
        if old and user.cache is not old:
            log.warning("the cache was for another library or placement, so it was filled again")
        log.warning(
            "cache %s: %s bytes in %s",
            "kept" if user.cache is old else "filled",
            f"{len(user.cache.frame):,}",
            cache_file,
        )
        await session.follow([Action(0.0, wanted) for wanted in dict.fromkeys(requests)], time.monotonic())
    finally:
        session.close()
        radio.close()
    return user.outcomes


def _stored(cache_file: Path) -> Cache | None:
    if not cache_file.exists():
        return None
    try:
        return read_cache(np.fromfile(cache_file, np.uint8))
    except ProtocolError as error:
        log.warning("the cache is damaged (it %s), so it will be filled again", error)
        return None
