"""`ccemu decode`: one cache's files, from its file and the broadcast alone."""

import logging
from collections.abc import Iterator
from pathlib import Path

from emulator.errors import RunError
from emulator.modes.cache_file import mapped, read_cache
from emulator.network.control import Progress
from emulator.protocol.bulk import Delivery
from emulator.protocol.capture import EndMissingError, is_live, read_rounds
from emulator.protocol.framing import ProtocolError
from emulator.protocol.user import DecodingError, rebuild
from emulator.results.files import save_decoded

log = logging.getLogger("emulator.audit")


def decode_files(
    cache_path: Path, broadcast_path: Path, out: Path, secret: bytes, progress: Progress
) -> Iterator[Path]:
    """The whole broadcast is checked before any file is written. Only a live server's may lack its end."""
    try:
        cache = read_cache(cache_path, progress)
    except ProtocolError as error:
        raise RunError(f"the cache {cache_path} {error}; no file was written") from None
    broadcast, whole = mapped("broadcast", broadcast_path), 0
    rounds: dict[int, list[Delivery]] = {}
    completed = []
    try:
        try:
            for delivery in read_rounds(broadcast, secret):
                whole += 1
                progress(f"checking the broadcast: round {whole:,}", 0, 0)
                if delivery.fingerprint != cache.fingerprint:
                    raise ProtocolError(f"is for another library or placement than {cache_path}")
                for serial, wire_id, _, complete in delivery.listings.values():
                    if wire_id == cache.wire_id:
                        rounds.setdefault(serial, []).append(delivery)
                        completed += [serial] if complete else []
        except EndMissingError:
            if not is_live(broadcast):
                raise
            log.warning(
                "The end of %s is missing, as after a kill. Its whole rounds, %d, are read.", broadcast_path, whole
            )
        if not completed:
            raise ProtocolError(f"completes no request of the user whose cache is {cache_path}")
        for done, serial in enumerate(completed):
            progress("decoding", done, len(completed))
            name, data = rebuild(cache, rounds.pop(serial), serial)
            yield save_decoded(out, name, data.data)
    except ProtocolError as error:
        raise RunError(f"the broadcast {broadcast_path} {error}") from None
    except DecodingError as error:
        raise RunError(f"{error}, so that file was not written") from None
