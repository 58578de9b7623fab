"""`ccemu decode`: one user's files, from its cache file and the broadcast alone."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from emulator.coding.rows import Array
from emulator.errors import InputError, RunError
from emulator.protocol.bulk import Cache, Delivery
from emulator.protocol.capture import read_rounds
from emulator.protocol.framing import ProtocolError
from emulator.protocol.messages import parse
from emulator.protocol.user import DecodingError, rebuild
from emulator.results.folder import save_decoded


def read_cache(data: Array) -> Cache:
    cache = parse(data)
    if not isinstance(cache, Cache):
        raise ProtocolError("is not a cache")
    return cache


def decode_files(cache_path: Path, broadcast_path: Path, out: Path, secret: bytes) -> Iterator[Path]:
    """The whole broadcast is checked before any file is written."""
    cache_data, broadcast = _mapped("cache", cache_path), _mapped("broadcast", broadcast_path)
    try:
        cache = read_cache(cache_data)
    except ProtocolError as error:
        raise RunError(f"the cache {cache_path} {error}; no file was written") from None
    rounds: dict[int, list[Delivery]] = {}
    completed = []
    try:
        for delivery in read_rounds(broadcast, secret):
            if delivery.fingerprint != cache.fingerprint:
                raise ProtocolError(f"is for another library or placement than {cache_path}")
            for serial, ticket, _, complete in delivery.listings.values():
                if ticket == cache.ticket:
                    rounds.setdefault(serial, []).append(delivery)
                    completed += [serial] if complete else []
        if not completed:
            raise ProtocolError(f"completes no request of the user whose cache is {cache_path}")
        for serial in completed:
            name, data = rebuild(cache, rounds.pop(serial), serial)
            yield save_decoded(out, name, data.data)
    except ProtocolError as error:
        raise RunError(f"the broadcast {broadcast_path} {error}") from None
    except DecodingError as error:
        raise RunError(f"{error}, so that file was not written") from None


def _mapped(what: str, path: Path) -> Array:
    try:
        with path.open("rb") as file:
            if not path.stat().st_size:
                return np.frombuffer(file.read(), np.uint8)
            return np.memmap(file, np.uint8, "r").view(np.ndarray)
    except OSError as error:
        raise InputError(f"{what}: cannot read {path} ({error.strerror}); check the path") from None
