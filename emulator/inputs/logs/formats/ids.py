"""A list of ids, with no times and no users."""

import re
from collections.abc import Iterator

from emulator.errors import InputError
from emulator.inputs.logs.columns import candidates
from emulator.inputs.logs.source import LogRows, Reader, Source


class Ids(Reader):
    title = "a list of ids"

    @classmethod
    def suits(cls, source: Source) -> bool:
        lines = [line.strip() for line in source.top if line.strip() and not line.startswith("#")]
        has_cells = any(re.search(r"[\s,;|]|::", line, re.ASCII) for line in lines)
        return bool(lines) and not (source.options.columns or has_cells or "\0" in source.opening)

    def rows(self) -> Iterator[LogRows]:
        self.columns, path, first = {"file": "the whole line"}, self.source.path, True
        if self.source.options.with_sizes:
            raise InputError(f"file_size: {path} is a list of ids, with no sizes; give a number of bytes")
        for lines in self.source.batches():
            batch = [(number, line.strip()) for number, line in lines if line.strip()[:1] not in ("", "#")]
            ids = [line[1:-1] if len(line) > 2 and line[0] == line[-1] == '"' else line for _, line in batch]
            if first and ids and (ids[0].lower() == "id" or candidates(ids[:1], "file")):
                self.source.shared.notes.append(f"Line {batch[0][0]} of {path} was taken as a title or header.")
                batch, ids = batch[1:], ids[1:]
                first = False
            first = first and not ids
            yield LogRows([number for number, _ in batch], None, None, ids, None)
