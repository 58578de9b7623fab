"""A user's talk with the server before it has its cache: a question, and then the reply."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from emulator.client.life import Line
from emulator.client.listener import Incoming
from emulator.wire import messages
from emulator.wire.bulk import RefillPart
from emulator.wire.datagram import Shards
from emulator.wire.framing import ProtocolError
from emulator.wire.inventory import Attributes, FileVersion, digest_of_files, unpack_attributes, unpack_files

Reply = TypeVar("Reply")


class FileList(NamedTuple):
    """A `FileList` has a server's files. `packed` is the `files` as the server sent them."""

    inventory: messages.Inventory
    packed: bytes
    files: list[FileVersion]
    changing: list[str]
    # These are by name. A server of an earlier release gives none.
    attributes: dict[str, Attributes]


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

    async def browse(self, known: bytes | None) -> FileList:
        await self.say(messages.Browse(known and digest_of_files(known)))
        inventory = await self.reply(messages.Inventory)
        packed = inventory.files or known or b""
        files = unpack_files(packed)
        attributes = unpack_attributes(inventory.attributes, len(files)) if inventory.attributes else []
        by_name = {file.name: own for file, own in zip(files, attributes, strict=False)}
        return FileList(inventory, packed, files, list(map(str, inventory.changing)), by_name)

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
