"""The lines of a log that give no request, counted by cause."""

from collections import Counter
from typing import NamedTuple

from emulator.errors import InputError, counted

NOT_A_GET, NOT_SUCCESSFUL = "are not GET requests", "were not successful"
NOT_A_READ, NO_REQUEST = "are not reads", "tell of something other than a request for a file"
EXTRAS = "are trailers or other extras"
REMARKS = "are comments or banners, or repeat the header"
_MOST_BROKEN = 0.01
# With so many broken lines, and most of the lines so far, the rest is not worth reading.
_HOPELESS = 1000


class Fault(NamedTuple):
    """A `Fault` is a broken line: `words` say what is wrong, and `fix` what to do."""

    part: str
    line: int
    words: str
    fix: str

    def error(self, verdict: str = "") -> InputError:
        return InputError(f"trace: {self.part}, line {self.line}: {self.words}{verdict}; {self.fix}")


class LostLines:
    """`requests` counts the lines that were kept. A server's log may have a few broken lines, and no other log any."""

    def __init__(self) -> None:
        self.left_out: Counter[str] = Counter({NOT_A_GET: 0, NOT_SUCCESSFUL: 0})
        self.requests = self.broken = 0
        self.first: Fault | None = None

    def add_broken(self, fault: Fault) -> None:
        self.broken += 1
        if self.first is None or (fault.part == self.first.part and fault.line < self.first.line):
            self.first = fault

    def check(self, at_the_end: bool) -> None:
        lines = self.requests + self.broken + self.left_out.total() - self.left_out[REMARKS]
        if self.first and self.broken > (_MOST_BROKEN * lines if at_the_end else max(_HOPELESS, lines / 2)):
            raise self.first.error(f". With {self.broken:,} of {counted(lines, 'line')} broken, that is over 1%")

    def notes(self, title: str) -> list[str]:
        found = [f"{n:,} lines of {title} are left out: they {cause}." for cause, n in self.left_out.items() if n]
        if first := self.first:
            place = f"line {first.line}" + (f" of {first.part}" if first.part != title else "")
            found.append(
                f"{self.broken:,} lines of {title} are left out: they are broken. The first is {place}: {first.words}."
            )
        return found
