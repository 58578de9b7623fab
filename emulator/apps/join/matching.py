"""Which files a `--request` means."""

import re
import unicodedata
from collections.abc import Sequence
from fnmatch import translate

from emulator.wire.inventory import position_by_number


class Matcher:
    """A `Matcher` knows the `listed` files in the library's order, and `others` that have no number yet.

    >>> names = Matcher(["*", "2/a.mp4", "b.mp4", "films/old/c.txt"])
    >>> [names.meant_by(each) for each in ("*", "3", "2/", "films", "d")]
    [['*'], ['b.mp4'], ['2/a.mp4'], ['films/old/c.txt'], []]
    >>> [names.meant_by(each) for each in ("*.mp4", "**/*.mp4", "f*s")]
    [['2/a.mp4', 'b.mp4'], ['2/a.mp4', 'b.mp4'], ['films/old/c.txt']]
    """

    def __init__(self, listed: Sequence[str], others: Sequence[str] = ()) -> None:
        self._listed = listed
        self._composed = {name: unicodedata.normalize("NFC", name) for name in (*listed, *others)}
        self._by_composed = {composed: name for name, composed in self._composed.items()}

    def one(self, request: str) -> str | None:
        if request in self._composed:
            return request
        position = position_by_number(request)
        numbered = self._listed[position] if 0 <= position < len(self._listed) else None
        return self._by_composed.get(unicodedata.normalize("NFC", request).removeprefix("./"), numbered)

    def meant_by(self, request: str) -> list[str]:
        """Return one file, or else all in a folder, or else the files and folders that a pattern matches."""
        if (name := self.one(request)) is not None:
            return [name]
        path = unicodedata.normalize("NFC", request).removeprefix("./").rstrip("/")
        if request and path in ("", "."):
            return list(self._composed)
        if inside := [name for name, composed in self._composed.items() if composed.startswith(f"{path}/")]:
            return inside
        patterns = {f"{each}{end}" for each in (path, path.replace("**/", "")) for end in ("", "/*")}
        matches = re.compile("|".join(map(translate, patterns))).match
        return [name for name, composed in self._composed.items() if matches(composed)]
