"""Filling the frames of a run with viewers. Only the server does it, since that takes the titles' bytes."""

from collections.abc import Sequence

import numpy as np

from emulator.coding.encoder import encode
from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array, offsets
from emulator.kernels.threads import address
from emulator.schemes.titles.caches import TitleCaches
from emulator.server.library import Library
from emulator.wire import framing
from emulator.wire.framing import Frame
from emulator.wire.segments import DIGEST_SIZE, CacheHead, Contents, Notice


class SegmentFrames:
    """The files of the `library` are the segments, and `names` are the titles'."""

    def __init__(self, library: Library, names: Sequence[str], caches: TitleCaches) -> None:
        self._caches, self._segments, self._names, self._labels = caches, caches.segments, list(names), library.labels
        self._grid = caches.segments.grid
        self._fetch = library.store.fetcher(self._grid, np.zeros(len(caches.segments), np.int64))
        self.fingerprint = library.fingerprint(
            f"viewers {self._segments.size} {self._grid.pieces} {self._segments.seed}"
        )

    def cache(self, place: int, version: int) -> Frame:
        """A share's pieces all take the full width, so that a cache's bytes follow from its levels alone."""
        caches, segments, kind = self._caches, self._segments, self._caches.kinds.item(place)
        levels = caches.shelves.levels[kind].astype(np.int64)
        held = np.flatnonzero(levels)
        rows, pieces = np.nonzero(segments.held_pieces(place, segments.title_of(held), levels[held]))
        terms = Rows.plain(held[rows] * segments.pieces + pieces)
        lengths = np.where(levels[held[rows]] == segments.pieces, self._grid.row_lengths(terms), segments.width)
        budget, follows = caches.room.budgets.item(kind), caches.learner is not None
        head = CacheHead(self.fingerprint, place, kind, budget, version, follows, self._names, segments, levels)
        return self._filled(head.packed(), Plan(terms), offsets(lengths))

    def round(self, contents: Contents, number: int) -> Frame:
        pieces, is_coded = self._segments.pieces, len(contents.packets) > 0
        plan = contents.plan(pieces) if is_coded else Plan(Rows.plain(self._grid.terms_of(contents.segments[:1])))
        return self._filled(contents.head(self.fingerprint, number, pieces), plan, self._grid.bounds(plan))

    def notice(self, notice: Notice, number: int, with_digests: bool) -> bytes:
        labels = self._labels[self._segments.of_title(notice.title)] if with_digests else ()
        digests = b"".join(label.digest[:DIGEST_SIZE] for label in labels)
        return notice._replace(digests=digests).frame(self.fingerprint, number)

    def _filled(self, head: bytes, plan: Plan, bounds: Array) -> Frame:
        return framing.around(head, bounds.item(-1), lambda body: encode(plan, self._fetch, bounds, address(body)))
