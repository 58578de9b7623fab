"""`ccemu-notes.bin`: what spares a returning user from reading its whole cache, and from fetching whole lists.

Nothing depends on the file. If it is missing, damaged or of another version, that work is simply done again.
"""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from emulator.storage.cache.bundles import Checked
from emulator.storage.files import replace_file
from emulator.storage.stamps import Stamp
from emulator.wire import framing
from emulator.wire.framing import ProtocolError

NAME, _CODE, _FORMAT = "ccemu-notes.bin", 109, 1


class Notes(NamedTuple):
    """`complete` is a hash of an index and of bundles that were found to fit. The blocks are the server's latest."""

    complete: bytes = b""
    list_blocks: tuple[bytes, ...] = ()
    cache_blocks: tuple[bytes, ...] = ()


def read_notes(path: Path) -> tuple[Notes, dict[str, Checked]]:
    with suppress(OSError, ProtocolError, TypeError, ValueError):
        code, version, complete, list_blocks, cache_blocks, bundles = framing.split(path.read_bytes())[0]
        if (code, version) == (_CODE, _FORMAT):
            checked = {name: Checked(Stamp(*stamp), *rest) for name, stamp, *rest in bundles}
            return Notes(complete, tuple(list_blocks), tuple(cache_blocks)), checked
    return Notes(), {}


def write_notes(path: Path, notes: Notes, checked: dict[str, Checked]) -> None:
    bundles = [(name, *each) for name, each in checked.items() if each.stamp]
    replace_file(path, framing.build([_CODE, _FORMAT, *notes, bundles]))
