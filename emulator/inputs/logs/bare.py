"""Traces with no users and no names for their columns: libCacheSim's records, and a list of ids."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from emulator.errors import InputError
from emulator.inputs.logs.columns import named_columns
from emulator.inputs.logs.source import ROWS_AT_ONCE, LogRows, Reader, Source

_RECORD = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])


class OracleGeneral(Reader):
    title = "oracleGeneral records"
    unit = "s"
    has_sizes = True

    @staticmethod
    def suits(source: Source) -> bool:
        """A record ends with the position of its id's next request, or a mark for none. No text looks like that."""
        following = np.frombuffer(source.start, _RECORD, len(source.start) // _RECORD.itemsize)["next"]
        plausible = ((following >= -2) & (following < 1 << 40)) | (following == np.iinfo(np.int64).max)
        return bool(len(following) and plausible.all() and source.start.strip(b"\0"))

    def rows(self) -> Iterator[LogRows]:
        self.columns = {"time": "seconds", "file": "id"} | ({"size": "size"} if self.source.options.with_sizes else {})
        rest, done = b"", 0
        for block in self.source.blocks:
            data = rest + block
            records = np.frombuffer(data, _RECORD, len(data) // _RECORD.itemsize)
            rest, numbers = data[records.nbytes :], range(done + 1, done + 1 + len(records))
            done += len(records)
            yield LogRows(numbers, records["time"], None, records["id"].tolist(), records["size"])
        if rest and not self.source.cut_short:
            raise InputError(
                f"trace: {self.source.path}, record {done + 1}: it has {len(rest)} of {_RECORD.itemsize} bytes; "
                "the file is cut short, so fetch it again"
            )


class Ids(Reader):
    title = "a list of ids"

    @staticmethod
    def suits(source: Source) -> bool:
        lines = [line.strip() for line in source.top if line.strip() and not line.startswith("#")]
        return bool(lines) and not source.options.columns and not any(re.search(r"[\s,;|]|::", line) for line in lines)

    def rows(self) -> Iterator[LogRows]:
        self.columns, path = {"file": "the whole line"}, self.source.path
        if self.source.options.with_sizes:
            raise InputError(f"file_size: {path} is a list of ids, with no sizes; give a number of bytes")
        lines = (
            (n, line.strip()) for n, line in enumerate(self.source.lines(), 1) if line.strip()[:1] not in ("", "#")
        )
        first = True
        while batch := list(islice(lines, ROWS_AT_ONCE)):
            ids = [line[1:-1] if len(line) > 2 and line[0] == line[-1] == '"' else line for _, line in batch]
            if first and (ids[0].lower() == "id" or "file" in named_columns(ids[:1], self.source.options)):
                self.source.notes.append(f"Line {batch[0][0]} of {path} was taken as a title or header.")
                batch, ids = batch[1:], ids[1:]
            first = False
            yield LogRows([number for number, _ in batch], None, None, ids, None)
