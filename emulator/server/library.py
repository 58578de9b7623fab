"""The files that the server holds."""

import unicodedata
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from blake3 import blake3

from emulator.errors import RunError
from emulator.kernels.arrays import Array
from emulator.server.encoding import Store
from emulator.wire.bulk import Label
from emulator.wire.inventory import Attributes, FileVersion, position_by_number
from emulator.wire.parts import span_of
from emulator.wire.patches import cuts_in, list_in_blocks
from emulator.wire.ranges import Ranges

CHANGED = "the library has changed"


class FileChangedError(RunError):
    """A file on disk is no longer the one that its label describes."""


class Library:
    """A `Library` names the files whose bytes are in `store`. Only its subclass on disk can change."""

    # If the store reads the files as they are needed, caches are sent as streams.
    on_disk = False
    # Only files on disk have these.
    attributes: Sequence[Attributes] = ()

    def __init__(self, labels: Sequence[Label], sizes: Array, store: Store) -> None:
        self.labels, self.sizes, self.store = labels, sizes, store
        # These are the files in which the next edition will differ, as far as that is known.
        self.changing: list[str] = []
        # Some user could not verify these files, so they are to be hashed again.
        self.suspects: set[str] = set()

    @property
    def is_spoiled(self) -> bool:
        """A library is spoiled once a read has met a file that has changed."""
        return False

    def is_current(self, file: int) -> bool:
        return True

    def digest_of(self, file: int, part: int) -> bytes:
        start, end = span_of(self.sizes.item(file), part)
        return blake3(self.store.read(Ranges.of_edges(file, np.array([start, end]))).data).digest()

    @cached_property
    def versions(self) -> list[FileVersion]:
        return [
            FileVersion(name, size, digest)
            for (name, digest), size in zip(self.labels, self.sizes.tolist(), strict=True)
        ]

    @cached_property
    def cuts(self) -> list[int]:
        return cuts_in(self.versions)

    @cached_property
    def blocks(self) -> list[bytes]:
        return list_in_blocks(self.versions, self.attributes, self.cuts)

    @cached_property
    def identities(self) -> list[str]:
        return [each.identity for each in self.versions]

    def fingerprint(self, placement: str) -> bytes:
        digests = b"".join(label.digest for label in self.labels)
        return blake3(digests + placement.encode()).digest(8)

    def find(self, wanted: int | str) -> int | None:
        """Find a file by position, by name, or by its number from 1 if no file has that name."""
        if isinstance(wanted, str):
            wanted = self._by_name.get(unicodedata.normalize("NFC", wanted), position_by_number(wanted))
        return wanted if 0 <= wanted < len(self.labels) else None

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return {unicodedata.normalize("NFC", label.name): file for file, label in enumerate(self.labels)}
