"""`ccemu decode`: one cache's files, from its file and the broadcast alone."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from emulator.client.buffer import Buffer
from emulator.client.live_cache import LiveCache
from emulator.client.pooled import PooledCaches
from emulator.client.segment_cache import SegmentCache
from emulator.client.user import DecodingError, rebuild
from emulator.control import Progress
from emulator.errors import RunError, counted
from emulator.kernels.arrays import Array
from emulator.links.sockets.addresses import allow_many_sockets
from emulator.storage.cache.bundles import Bundles
from emulator.storage.cache.folder import CACHE_NAME, Index, read_stored
from emulator.storage.cache.single_file import mapped
from emulator.storage.capture import EndMissingError, is_live, read_rounds
from emulator.storage.files import save_decoded
from emulator.storage.run_files import cache_name, link_name
from emulator.wire.bulk import Cache, Delivery, Listing, ReadableCache
from emulator.wire.framing import ProtocolError
from emulator.wire.segments import NoticeRound, SegmentRound
from emulator.wire.signals import channel_of

log = logging.getLogger("emulator.audit")


def decode_files(
    cache_path: Path, broadcast_path: Path, out: Path, secret: bytes, progress: Progress
) -> Iterator[Path]:
    """Check the whole broadcast, then decode and write each file. Only a live server's broadcast may lack its end.

    A cache folder is as its last refill or update left it, so files that it can no longer decode are passed over.
    """
    try:
        cache, has_moved_on = _cache_at(cache_path / CACHE_NAME if cache_path.is_dir() else cache_path, progress)
    except ProtocolError as error:
        raise RunError(f"the cache {cache_path} {error}; no file was written") from None
    nearby = list(_read_by(cache, cache_path.parent, progress))
    broadcast, whole, foreign = mapped("broadcast", broadcast_path), 0, 0
    # These are the rounds that bear on this cache, each with the cache's requests that it lists.
    rounds: list[tuple[Delivery, list[Listing]]] = []
    try:
        try:
            for sent in read_rounds(broadcast, secret):
                delivery = (
                    sent if isinstance(sent, Delivery) else sent.heard_with(channel_of(cache.wire_id, sent.antennas))
                )
                whole += 1
                progress(f"checking the broadcast: round {whole:,}", 0, 0)
                if delivery.fingerprint != cache.fingerprint:
                    foreign += 1
                    continue
                if isinstance(cache, SegmentCache):
                    rounds.append((delivery, _stopped_at(cache, delivery)))
                    continue
                own = [listing for listing in delivery.listings.values() if listing.cache == cache.wire_id]
                if own or delivery.update:
                    rounds.append((delivery, own))
        except EndMissingError:
            if not is_live(broadcast):
                raise
            log.warning(
                "The end of %s is missing, as after a kill. Its whole rounds, %d, are read.", broadcast_path, whole
            )
        if foreign and foreign == whole:
            raise ProtocolError(f"is for another library or placement than {cache_path}")
        if foreign:
            log.warning("Left out: %s for the library as it was at other times.", counted(foreign, "round"))
        if not (completed := sum(listing.complete for _, own in rounds for listing in own)):
            raise ProtocolError(f"completes no request of the user whose cache is {cache_path}{_hint(cache_path)}")
        replayed = (
            _played(cache, rounds)
            if isinstance(cache, SegmentCache)
            else _replayed(cache, nearby, rounds, has_moved_on)
        )
        for done, (name, data) in enumerate(replayed):
            progress("decoding", done, completed)
            yield save_decoded(out, name, data.data)
    except ProtocolError as error:
        raise RunError(f"the broadcast {broadcast_path} {error}") from None
    except DecodingError as error:
        raise RunError(f"{error}, so that file was not written") from None


def _cache_at(path: Path, progress: Progress) -> tuple[Cache, bool]:
    """Return the stored cache, and whether it has followed the demand since the broadcast began."""
    if not isinstance(stored := read_stored(path, progress), Index):
        return stored, False
    allow_many_sockets()  # Each mapped bundle takes a descriptor.
    bundles = Bundles(path.parent)
    if bundles.check(progress):
        raise ProtocolError(f"has been altered: a file in {bundles.folder} is damaged")
    cache = stored.as_it_is(bundles)
    if not stored.is_live and not cache.bundle_map.is_complete:
        raise ProtocolError(f"lacks some of its pieces, which belong in {bundles.folder}")
    return cache, stored.is_live


def _read_by(cache: Cache, folder: Path, progress: Progress) -> Iterator[Cache]:
    """Yield the caches that the user reads besides its own. They lie in the same folder, and any may be missing."""
    for path in (folder / Path(cache_name(node, shared=True)).name for node in cache.reads):
        if not path.exists():
            log.warning("This user reads %s too, which is not there.", path)
            continue
        try:
            if (other := _cache_at(path, progress)[0]).fingerprint != cache.fingerprint:
                raise ProtocolError("is for another library or placement")
        except ProtocolError as error:
            raise RunError(f"the cache {path} {error}; no file was written") from None
        yield other


def _hint(cache_path: Path) -> str:
    links = (cache_path.parent.parent / link_name(0)).parent
    return f". A user behind a mirror hears only that mirror's link, which is in {links}" * links.is_dir()


def _replayed(
    cache: Cache, nearby: list[Cache], rounds: list[tuple[Delivery, list[Listing]]], has_moved_on: bool
) -> Iterator[tuple[str, Array]]:
    """Yield each completed request's name and bytes. The cache goes through its updates on the way."""
    under_way: dict[int, tuple[ReadableCache, list[Delivery]]] = {}
    rounds.reverse()
    while rounds:
        delivery, own = rounds.pop()
        for listing in own:
            readable = PooledCaches(cache, nearby) if nearby else cache.lend()
            under_way.setdefault(listing.serial, (readable, []))[1].append(delivery)
            if listing.complete:
                try:
                    yield rebuild(*under_way.pop(listing.serial), listing.serial)
                except DecodingError as error:
                    if not (has_moved_on and error.missing):
                        raise
                    log.warning(
                        "Left out: %s, whose pieces the cache has dropped since.", delivery.labels[listing.file].name
                    )
        if isinstance(cache, LiveCache):
            cache.update_from(delivery)


def _stopped_at(cache: SegmentCache, delivery: Delivery) -> list[Listing]:
    """List the cache's viewing that this round says has stopped, if it has played anything."""
    notice = delivery.notice if isinstance(delivery, NoticeRound) else None
    if notice and notice.cache == cache.wire_id and notice.played > 0:
        return [Listing(notice.serial, notice.cache, notice.title, complete=True)]
    return []


def _played(cache: SegmentCache, rounds: list[tuple[Delivery, list[Listing]]]) -> Iterator[tuple[str, Array]]:
    """Yield the name and the bytes of all that each of the cache's viewings has played."""
    digests, buffers = dict[int, bytes](), dict[int, Buffer]()
    rounds.reverse()
    while rounds:
        delivery = rounds.pop()[0]
        cache.update_from(delivery)
        if isinstance(delivery, SegmentRound):
            for serial in buffers.keys() & delivery.listings.rows:
                buffers[serial].take(delivery, serial)
        elif isinstance(delivery, NoticeRound):
            notice = delivery.notice
            known = digests.setdefault(notice.title, notice.digests)
            if notice.cache == cache.wire_id and notice.first >= 0 and notice.title < len(cache.names):
                buffers[notice.serial] = Buffer(cache, notice.title, notice.first)
                buffers[notice.serial].open(notice._replace(digests=known))
            elif buffer := buffers.pop(notice.serial, None):
                if played := [buffer.rebuild(index) for index in range(min(notice.played, buffer.count))]:
                    yield buffer.name_after(len(played)), np.concatenate(played)
                buffer.close()
