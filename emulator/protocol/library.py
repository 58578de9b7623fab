"""The files that the server holds."""

import unicodedata
from collections.abc import Sequence
from functools import cached_property

from blake3 import blake3

from emulator.coding.rows import Array
from emulator.protocol.bulk import Label, Store


class Library:
    """`store` has the bytes. If it reads them from disk as they are needed, caches are sent as streams."""

    def __init__(self, labels: Sequence[Label], sizes: Array, store: Store, on_disk: bool = False) -> None:
        self.labels, self.sizes, self.store, self.on_disk = labels, sizes, store, on_disk

    def fingerprint(self, placement: str) -> bytes:
        digests = b"".join(label.digest for label in self.labels)
        return blake3(digests + placement.encode()).digest(8)

    def find(self, wanted: int | str) -> int | None:
        """A file by position, by name, or by its number from 1 if no file has that name."""
        if isinstance(wanted, str):
            number = int(wanted) if wanted.isdecimal() and len(wanted) < 10 else 0
            wanted = self._by_name.get(unicodedata.normalize("NFC", wanted), number - 1)
        return wanted if 0 <= wanted < len(self.labels) else None

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return {unicodedata.normalize("NFC", label.name): file for file, label in enumerate(self.labels)}
