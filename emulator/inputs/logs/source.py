"""What every log reader takes and gives."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import Any, NamedTuple

from emulator.coding.rows import Array
from emulator.errors import InputError
from emulator.inputs.logs.options import Options
from emulator.inputs.text import decoded

# Few enough that their cells stay in the processor's cache, and the garbage collector has little to look at.
ROWS_AT_ONCE = 1 << 11
_LINES_SEARCHED = 50
_LONGEST_LINE = 1 << 24
_OTHER_PAGE = " For another code page, add encoding=cp1251 or the like to trace_columns."


class LogRows(NamedTuple):
    """Some requests, column by column, as the log writes them. Times and sizes may be numbers already."""

    lines: Sequence[int]
    times: Sequence[str] | Array | None
    users: Sequence[str] | None
    files: Sequence[Any]
    sizes: Sequence[str] | Array | None


class Source:
    """A log's bytes, which can be read once. Its start can be looked at before that."""

    def __init__(self, path: str, blocks: Iterator[bytes], options: Options, notes: list[str]) -> None:
        self.path, self.options, self.notes = path, options, notes
        self.start = next(blocks, b"")
        self.blocks = chain([self.start], blocks)
        # Set by whoever stops `blocks` early, so that the half line there is no damage.
        self.cut_short = False

    @cached_property
    def top(self) -> list[str]:
        return list(islice(self._lines, _LINES_SEARCHED))

    def lines(self) -> Iterator[str]:
        """Without their ends."""
        return chain(self.top, self._lines)

    def error(self, line: int, words: str) -> InputError:
        return InputError(f"trace: {self.path}, line {line}: {words}")

    @cached_property
    def _lines(self) -> Iterator[str]:
        return chain.from_iterable(self._lines_by_block())

    def _lines_by_block(self) -> Iterator[list[str]]:
        rest, count = "", 0
        for text in decoded("trace", self.path, self.blocks, self.notes, self.options.encoding, _OTHER_PAGE):
            lines = (rest + text).split("\n")
            rest, count = lines.pop(), count + len(lines)
            if len(rest) > _LONGEST_LINE:
                raise self.error(count + 1, "it has no end; give a log with a request in each line")
            yield lines
        if rest and not self.cut_short:
            yield [rest]


class Reader(ABC):
    """`columns` says in words where each role is found, once `rows` has begun. `left_out` counts rows by cause."""

    title: str
    # The unit of numeric times, where the format or the header says it.
    unit: str | None = None
    # The header of the time column, which may tell a date from a number.
    time_name = ""
    # Whether the log gives sizes, be they read or not.
    has_sizes = False

    def __init__(self, source: Source) -> None:
        self.source = source
        self.columns: dict[str, str] = {}
        self.left_out: Counter[str] = Counter()

    @staticmethod
    @abstractmethod
    def suits(source: Source) -> bool: ...

    @abstractmethod
    def rows(self) -> Iterator[LogRows]: ...
