"""JSON Lines: an object for each request. Keys of nested objects are joined with a point."""

import json
from collections.abc import Iterator
from itertools import islice
from typing import Any

from emulator.inputs.logs.source import ROWS_AT_ONCE, LogRows, Source
from emulator.inputs.logs.table import TableReader


class JsonLines(TableReader):
    title = "JSON Lines"

    @staticmethod
    def suits(source: Source) -> bool:
        return "".join(line.strip() for line in source.top if _has_data(line)).startswith(("{", "[{"))

    def rows(self) -> Iterator[LogRows]:
        lines = ((number, line) for number, line in enumerate(self.source.lines(), 1) if _has_data(line))
        keys: list[str] = []
        while batch := list(islice(lines, ROWS_AT_ONCE)):
            objects = [self._object(*pair) for pair in batch]
            if not keys:
                # Not every object need have every key, so the first many name the columns.
                keys = list(dict.fromkeys(key for each in objects for key in each))
                self.use(keys, batch[0][0])
            used = {place for places in self._places.values() for place in places}
            columns = [
                [_text(each.get(key)) for each in objects] if i in used else [""] * len(batch)
                for i, key in enumerate(keys)
            ]
            yield self.take([number for number, _ in batch], list(zip(*columns, strict=True)))

    def _object(self, number: int, line: str) -> dict[str, Any]:
        try:
            value = _DECODER.decode(line)
            if isinstance(value, dict):
                return _flat(value) if line.count("{") > 1 else value
            cause = "it is another value"
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "it is nested too deeply")
        raise self.source.error(number, f"this is no JSON object ({cause}); write one whole object in each line")


# Numbers stay as they are written, so that long ids and times lose no digits.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str)


def _has_data(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith(("#", "//"))


def _flat(value: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, item in value.items():
        flat |= _flat(item, f"{prefix}{key}.") if isinstance(item, dict) else {prefix + key: item}
    return flat


def _text(value: Any) -> str:
    return "" if value is None else str(value)
