"""Standard input and named pipes. A log is often read twice, so what came through one is held, compressed."""

import os
import sys
from collections.abc import Iterator
from itertools import count
from typing import Any

from emulator.errors import InputError
from emulator.inputs.compressed import BLOCK, stored_blocks, unreadable
from emulator.inputs.data_frame import HeldLog
from emulator.inputs.values import STANDARD_INPUT


class Pipes:
    """Each pipe is read only as far as it is needed. A copy in another process has what had come until then."""

    def __init__(self) -> None:
        self._held: dict[str, list[bytes]] = {}
        self._unread: dict[str, Iterator[bytes]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"_held": self._held, "_unread": {path: iter(()) for path in self._held}}

    def blocks(self, path: str) -> Iterator[bytes]:
        import zstandard

        if isinstance(path, HeldLog):
            yield from path.blocks()
            return
        path = path if path == STANDARD_INPUT else os.path.abspath(path)
        if path not in self._held:
            self._unread[path] = _standard_input() if path == STANDARD_INPUT else stored_blocks("trace", path)
        held = self._held.setdefault(path, [])
        for number in count():
            if number < len(held):
                yield zstandard.decompress(held[number])
            elif block := next(self._unread[path], None):
                # The copy leaves behind the room that was kept for the worst case.
                held.append(bytes(memoryview(zstandard.compress(block, 1))))
                yield block
            else:
                return


def _standard_input() -> Iterator[bytes]:
    stream = getattr(sys.stdin, "buffer", None)
    if stream is None or stream.isatty():
        raise InputError("trace: - is standard input, but nothing is piped in; write as in zcat a.gz | ccemu ...")
    try:
        while block := stream.read(BLOCK):
            yield block
    except OSError as error:
        raise unreadable("trace", "standard input", error) from None
