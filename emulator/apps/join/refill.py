"""Bringing a stored cache up to date: the server says what it is to hold, and sends what it lacks of that.

It is the same for a first fill, a changed library, a kill half-way, damage, and a follower who has been away.
"""

import logging
from collections.abc import Sequence

import numpy as np

from emulator.apps.join.conversation import Conversation, FileList
from emulator.cache_id import is_seed
from emulator.control import Progress
from emulator.kernels.arrays import Array, offsets
from emulator.storage.cache.bundle_map import BundleMap, Target
from emulator.storage.cache.bundles import Bundles, size_within
from emulator.storage.cache.folder import CacheFolder, Index
from emulator.storage.cache.migration import WholeCache
from emulator.wire import messages
from emulator.wire.bulk import Cache
from emulator.wire.inventory import NO_SALT, FileVersion, Sampling, unpack_files
from emulator.wire.patches import cache_from, digests_of, patched
from emulator.wire.ranges import Ranges, edges_of, runs, split_by

log = logging.getLogger("emulator.user")

# So much of what a bundle lacks is fetched before it is taken apart, so that a broken link seldom costs the rest.
_FETCHED_AHEAD = 1 << 23
_NOTHING_LACKING = messages.Lacking(Ranges.joined([]).packed())


async def up_to_date(
    talk: Conversation,
    folder: CacheFolder,
    file_list: FileList,
    hello: messages.Hello,
    progress: Progress,
    needs_bundles: bool,
) -> Cache:
    """With `needs_bundles`, a cache in one file becomes bundles even if it is still good."""
    stored, had = folder.stored, folder.bundles.size
    is_same = stored is not None and stored.fingerprint == file_list.inventory.fingerprint
    whole = WholeCache(stored) if isinstance(stored, Cache) and (needs_bundles or not is_same) else None
    positions = await _identified(talk, whole, file_list) if whole else np.zeros(0, np.int64)
    if stored and not is_same and file_list.inventory.takes_proposals:
        sampling = _sampling_of(stored, positions, file_list.files)
        pieces = [grid.pieces for grid in stored.grids]
        await talk.say(messages.Propose(stored.fingerprint, pieces, sampling and sampling.packed()))
    wire_id, fingerprint = (stored.wire_id, stored.fingerprint) if stored else (None, None)
    blocks: Sequence[bytes] = folder.notes.cache_blocks
    await talk.say(messages.Visit(hello.seed, hello.place, wire_id, None if whole else fingerprint, digests_of(blocks)))
    offer = await talk.reply(messages.Offer)
    head, packed_sampling = offer.head, offer.sampling
    if offer.about and offer.patch:
        head, packed_sampling = cache_from(offer.about, blocks := patched(blocks, offer.patch))
    elif head is None and isinstance(stored, Index):
        head, packed_sampling = stored.head, stored.sampling
    if head is None and isinstance(stored, Cache):
        await talk.say(_NOTHING_LACKING)
        folder.drop_bundles()
        log.warning("cache kept: %s bytes in %s", f"{len(stored.body):,}", folder.path)
        return stored
    index = Index(head or b"", file_list.packed, packed_sampling)
    cache, fetched = index.cache(folder.bundles, file_list.files), 0
    with folder.becoming(index):
        if isinstance(stored, Cache):
            if whole:
                whole.copy_to(cache.bundle_map, positions)
            had = len(stored.body)
            folder.drop_whole_cache()
        if folder.is_complete_for(index):
            await talk.say(_NOTHING_LACKING)
        else:
            fetched = await _refill(talk, cache.bundle_map, progress)
    folder.note_complete(index, file_list.blocks, blocks)
    _tell(folder, cache.bundle_map, fetched, had)
    return cache


async def _identified(talk: Conversation, whole: WholeCache, file_list: FileList) -> Array:
    await talk.say(whole.description())
    found, sizes = (await talk.reply(messages.Identified)).files, whole.sizes.tolist()
    taken: dict[int, int] = {}
    for old, (size, position) in enumerate(zip(sizes, found, strict=False)):
        if type(position) is int and 0 <= position < len(file_list.files) and file_list.files[position].size == size:
            taken[position] = old
    positions = np.full(len(sizes), -1)
    positions[list(taken.values())] = list(taken)
    return positions


def _sampling_of(stored: Cache | Index, positions: Array, files: list[FileVersion]) -> Sampling | None:
    """Return the cache's sampling of the server's files, if it is a random cache that knows any of them."""
    salts = np.full(len(files), NO_SALT)
    if isinstance(stored, Cache) and is_seed(stored.wire_id) and len(stored.grids) == 1:
        salts[positions[positions >= 0]] = np.flatnonzero(positions >= 0)
        sampling = Sampling.of(stored.grids[0], salts)
    elif isinstance(stored, Index) and stored.sampling:
        own_files = unpack_files(stored.files)
        own = Sampling.unpacked(stored.sampling, len(own_files))
        by_file = dict(zip(own_files, own.salts.tolist(), strict=True))
        sampling = own._replace(salts=np.array([by_file.get(each, NO_SALT) for each in files], np.int64))
    else:
        return None
    return sampling if (sampling.salts != NO_SALT).any() else None


async def _refill(talk: Conversation, bundle_map: BundleMap, progress: Progress) -> int:
    """Return the bytes fetched. All that is to go is dropped first, so the cache is never over its room."""
    bundles, targets = bundle_map.bundles, {each.name: each for each in bundle_map.targets(bundle_map.ranges)}
    for name in list(bundles.checked):
        if name not in targets:
            bundles.drop(name)
        elif not bundles.has(name, targets[name].edges):
            _cut_down(bundles, name, targets[name].edges)
    gaps = [(each, _lacking(bundles, each)) for each in targets.values() if not bundles.has(each.name, each.edges)]
    lacking, done = Ranges.joined([own for _, own in gaps]), 0
    await talk.say(messages.Lacking(lacking.packed()))
    total = lacking.size
    for target, own in gaps:
        progress("filling the cache, in bytes", done, total)
        await talk.fetch_ahead(min(size := own.size, _FETCHED_AHEAD))
        await _complete(talk, bundles, target)
        done += size
    return total


def _lacking(bundles: Bundles, target: Target) -> Ranges:
    if target.name not in bundles:
        return Ranges.of_edges(target.file, target.edges)
    starts, lengths, is_held = split_by(target.edges, bundles.get(target.name).edges)
    return Ranges(np.full(len(starts), target.file), starts, lengths).take(~is_held)


def _cut_down(bundles: Bundles, name: str, wanted: Array) -> None:
    edges, data = bundles.get(name)
    starts, lengths, stays = split_by(edges, wanted)
    if not stays.any():
        bundles.drop(name)
    elif not stays.all():
        old, bounds = data.data, offsets(lengths).tolist()
        with bundles.writing(name, edges_of(starts[stays], lengths[stays])) as write:
            for row in np.flatnonzero(stays).tolist():
                write(old[bounds[row] : bounds[row + 1]])


async def _complete(talk: Conversation, bundles: Bundles, target: Target) -> None:
    """Fill a bundle's gaps, by interleaving its bytes with the server's. It must hold no unwanted bytes."""
    old = bundles.get(target.name) if target.name in bundles else None
    with bundles.writing(target.name, target.edges) as write:
        if old is None:
            return await talk.pass_on(size_within(target.edges), write)
        _, lengths, is_held = split_by(target.edges, old.edges)
        bounds, used = offsets(lengths).tolist(), 0
        for run in runs(is_held.astype(np.int64)):
            size = bounds[run.stop] - bounds[run.start]
            if is_held[run.start]:
                write(old.data.data[used : (used := used + size)])
            else:
                await talk.pass_on(size, write)
    return None


def _tell(folder: CacheFolder, bundle_map: BundleMap, fetched: int, had: int) -> None:
    size, in_xors = bundle_map.bundles.size, sum(each.size for each in bundle_map.xor_ranges)
    is_new = fetched == size and (size > 0 or folder.stored is None)
    if had and in_xors and fetched >= in_xors and not folder.was_interrupted:
        log.warning("this layout codes across files, so a change to the library takes a full refill of its XORs")
    elif had and fetched and is_new:
        log.warning("the cache was for another library or placement, so it took a full refill")
    if fetched and not bundle_map.bundles.writes:
        log.warning("%s is read-only or kept up by another join, so what is fetched stays in memory", folder.path)
    if fetched and not is_new:
        log.warning("cache updated: %s bytes in %s, of which %s were fetched", f"{size:,}", folder.path, f"{fetched:,}")
    else:
        log.warning("cache %s: %s bytes in %s", "filled" if is_new else "kept", f"{size:,}", folder.path)
