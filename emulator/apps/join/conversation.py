"""A user's talk with the server before it has its cache: a question, and then the reply."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeVar

from emulator.client.life import Line
from emulator.client.listener import Incoming
from emulator.wire import messages
from emulator.wire.bulk import RefillPart
from emulator.wire.datagram import Shards
from emulator.wire.framing import ProtocolError
from emulator.wire.inventory import Attributes, digest_of_files, pack_files, unpack_attributes, unpack_files
from emulator.wire.patches import digests_of, list_from, patched

Reply = TypeVar("Reply")


class FileList:
    """A `FileList` has a server's files. `packed` is the same for the index, and `blocks` for the next patch."""

    def __init__(self, inventory: messages.Inventory, known: bytes | None, known_blocks: Sequence[bytes]) -> None:
        self.inventory, self.changing = inventory, list(map(str, inventory.changing))
        self.blocks = patched(known_blocks, inventory.patch or ())
        if self.blocks:
            self.files, self._attributes = list_from(self.blocks)
            self.packed = pack_files(self.files)
        else:
            self.packed, self._attributes = inventory.files or known or b"", inventory.attributes or b""
            self.files = unpack_files(self.packed)

    @cached_property
    def attributes(self) -> dict[str, Attributes]:
        """These are by name. A server of an earlier release gives none."""
        attributes = unpack_attributes(self._attributes, len(self.files)) if self._attributes else []
        return {file.name: own for file, own in zip(self.files, attributes, strict=False)}


class Conversation:
    """Rounds may come meanwhile, for a cache that follows the demand. They are put aside as `early`."""

    def __init__(self, line: Line) -> None:
        self._line = line
        self.early: list[Incoming] = []
        self._pieces: deque[memoryview] = deque()

    async def say(self, message: messages.Message) -> None:
        await self._line.send([message])

    async def reply(self, kind: type[Reply]) -> Reply:
        while not isinstance(message := await self._line.listen(), kind):
            if not isinstance(message, Shards | messages.Poll | messages.Abandoned):
                raise ProtocolError(f"has an unexpected {type(message).__name__} message")
            self.early.append(message)
        return message

    async def browse(self, known: bytes | None = None, blocks: Sequence[bytes] = ()) -> FileList:
        """A server of an earlier release goes by the `known` list, and today's by its `blocks`."""
        await self.say(messages.Browse(known and digest_of_files(known), digests_of(blocks)))
        return FileList(await self.reply(messages.Inventory), known, blocks)

    async def fetch_ahead(self, size: int) -> None:
        size -= sum(map(len, self._pieces))
        while size > 0:
            self._pieces.append((await self.reply(RefillPart)).data)
            size -= len(self._pieces[-1])

    async def pass_on(self, size: int, write: Callable[[memoryview], None]) -> None:
        while size:
            part = self._pieces.popleft() if self._pieces else (await self.reply(RefillPart)).data
            if len(part) > size:
                self._pieces.appendleft(part[size:])
            write(part[:size])
            size -= min(size, len(part))
