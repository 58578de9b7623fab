"""Logs whose lines each lie in a JSON object, as Docker, journald and log shippers store them."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property

from emulator.inputs.logs.formats.json_objects import names_a_file, object_in
from emulator.inputs.logs.source import Source

_KEYS_OF_A_LINE = ("log", "message", "MESSAGE", "textPayload", "line", "_raw")


def unwrapped(source: Source) -> Source:
    """Return the lines within, if the objects hold lines and have no file of their own. Otherwise return `source`."""
    if (
        b'{"' not in source.part.start[:8].replace(b"\0", b"").replace(b" ", b"")
        or "{" in (source.options.log_format or "")[:20]
    ):
        return source
    objects = [object_in(line) for line in source.opening.split("\n", 50)[:50] if line.strip()]
    keys = Counter(key for each in objects for key in _KEYS_OF_A_LINE if isinstance(each.get(key), str))
    if not keys or any(names_a_file(list(each), source) for each in objects):
        return source
    key, count = keys.most_common(1)[0]
    # A server that logs JSON has a `message` too, and its first ones may be no requests. Those are mere sentences.
    has_a_request = any(re.search(r'"|[,\t].*[,\t]|\d{3} .*/', str(each.get(key))) for each in objects) or key == "log"
    return _Unwrapped(source, key) if 2 * count > len(objects) and has_a_request else source


class _Unwrapped(Source):
    """Each line keeps its number."""

    has_other_messages = True

    def __init__(self, outer: Source, key: str) -> None:
        super().__init__(outer.part, outer.shared)
        self._outer, self._key = outer, key
        self.shared.notes.append(f"Each line of {self.path} was taken from the key {key} of a JSON object.")

    @cached_property
    def _texts(self) -> Iterator[str]:
        return ("".join(f"{self._within(*each)}\n" for each in batch) for batch in self._outer.batches())

    def _within(self, number: int, line: str) -> str:
        if isinstance(within := object_in(line).get(self._key), str):
            return within.rstrip("\r\n").replace("\n", " ")
        self._outer.unread(number, line, f"this is no JSON object with the key {self._key}", "fix or remove it")
        return ""
