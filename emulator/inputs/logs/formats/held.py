"""A data frame, as `inputs/data_frame.py` holds it."""

from collections.abc import Iterator

import msgpack

from emulator.inputs.data_frame import MARK
from emulator.inputs.logs.source import LogRows, Source
from emulator.inputs.logs.table import TableReader


class HeldTable(TableReader):
    title = "a table"
    is_text = False

    @classmethod
    def suits(cls, source: Source) -> bool:
        return source.part.start.startswith(MARK)

    def rows(self) -> Iterator[LogRows]:
        unpacker, skipped, done = msgpack.Unpacker(max_buffer_size=0), 0, 0
        for block in self.source.part.blocks:
            unpacker.feed(block[len(MARK) - skipped :])
            skipped = min(len(MARK), skipped + len(block))
            for columns in unpacker:
                if isinstance(columns[0], str):
                    self.use(columns, 1)
                else:
                    yield self.take(range(done + 1, done + 1 + len(columns[0])), columns.__getitem__)
                    done += len(columns[0])
