"""One viewing's buffer: what it has heard of its title, and the segments that it rebuilds from that and its cache."""

import numpy as np
from blake3 import blake3

from emulator.client.segment_cache import SegmentCache
from emulator.client.user import WRONG_DIGEST, DecodingError
from emulator.coding.decoder import UndecodableError, decode
from emulator.kernels.arrays import Array
from emulator.wire.segments import DIGEST_SIZE, Notice, SegmentRound


def played_name(title: str, first: int, played: int, segments: int) -> str:
    """Name the file with what a viewing has played. Only a whole title has its own name."""
    if first:
        return f"{title}.{first + 1}-to-{first + played}"
    return title if played == segments else f"{title}.first-{played}"


class Buffer:
    """A viewer keeps all that it hears of its own title, however far ahead that is. Its cache is not charged for it.

    An index counts from the viewing's `first` segment, and `count` segments are left from there.
    """

    def __init__(self, cache: SegmentCache, title: int, first: int) -> None:
        self._cache, self._view, self.title, self._skipped = cache, cache.view(), title, first
        self._first, self.count = cache.segments.firsts.item(title) + first, cache.segments.counts.item(title) - first
        self._notice: Notice | None = None
        # These have, by index, a frame with the whole segment, and the parts of a coded round.
        self._whole: dict[int, SegmentRound] = {}
        self._parts: dict[int, dict[int, SegmentRound]] = {}

    def open(self, notice: Notice) -> None:
        hits = np.frombuffer(notice.hits.ljust(1 + (self._skipped + self.count) // 8, b"\0"), np.uint8)
        self._notice = notice._replace(digests=notice.digests[DIGEST_SIZE * self._skipped :])
        self._hits = np.unpackbits(hits)[self._skipped :]

    def name_after(self, played: int) -> str:
        return played_name(self._cache.names[self.title], self._skipped, played, self.count)

    def close(self) -> None:
        self._cache.close(self._view)

    def take(self, heard: SegmentRound, serial: int) -> None:
        index = heard.listings[serial].file - self._first
        if heard.is_whole_segment:
            self._whole[index] = heard
        else:
            self._parts.setdefault(index, {})[heard.contents.part] = heard

    def version_needed(self, index: int) -> int | None:
        """Return the version that the cache must have to rebuild this segment, or None if it has not all come."""
        if self._notice is None:
            return None
        if index in self._whole:
            return 0
        if self._hits[index]:
            return self._notice.version
        some = next(iter((parts := self._parts.get(index, {})).values()), None)
        return some.contents.version if some and len(parts) == some.contents.parts else None

    def rebuild(self, index: int) -> Array:
        """Return the segment's bytes once they match its digest, and forget what they came from."""
        assert self._notice is not None
        whole, parts = self._whole.pop(index, None), list(self._parts.pop(index, {}).values())
        data = np.frombuffer(whole.body, np.uint8) if whole else self._decode(self._first + index, parts)
        if (
            blake3(data.data).digest(DIGEST_SIZE)
            != self._notice.digests[DIGEST_SIZE * index : DIGEST_SIZE * (index + 1)]
        ):
            raise DecodingError(WRONG_DIGEST.replace("file", "segment"))
        return data

    def _decode(self, segment: int, parts: list[SegmentRound]) -> Array:
        grids, listed = self._cache.grids, {segment, *(parts[0].contents.segments.tolist() if parts else ())}
        data, heard = np.empty(grids[0].sizes[segment], np.uint8), [each.layers(grids)[0] for each in parts]
        try:
            decode(self._view.pieces_of(listed), heard, segment, data)
        except UndecodableError as error:
            in_title = segment - self._first + self._skipped
            which = f"piece {error.piece + 1} of segment {in_title + 1} of title {self.title + 1}"
            raise DecodingError(f"{which} cannot be decoded from the cache and the packets") from None
        return data
