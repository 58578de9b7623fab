"""What every log reader takes and gives."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from emulator.errors import InputError
from emulator.inputs.logs.hosts import Hosts
from emulator.inputs.logs.losses import NO_REQUEST, REMARKS, Fault, LostLines
from emulator.inputs.logs.options import LogOptions
from emulator.inputs.logs.parts import Part, Unpacking
from emulator.inputs.logs.roles import Roles
from emulator.inputs.text import decoded, without_leading_zeros
from emulator.kernels.arrays import Array

Item = TypeVar("Item")

# So few rows stay in the processor's cache, and give the garbage collector little to look at.
ROWS_AT_ONCE = 1 << 11
LONGEST_LINE = 1 << 24
_LINES_SEARCHED = 50
# An opening shorter than this is the whole text.
_SHORT = 1 << 14
_OTHER_PAGE = " For another code page, add encoding=cp1251 or the like to trace_columns."
RULE = r"(?=.*(?:---|===|───))[-=+|: \t\u2500-\u257f]++"
_BANNER = re.compile(
    r'(?i)\s*(?:#|//|==> .* <==$|--+ .* --+$|[^"{]*\b(?:log(?: ?file)? (?:was )?(?:turned over|rotat)|logrotate[:[]))'
    # A database's shell draws rules and counts its rows, and Markdown puts fences around a table.
    rf"|\s*(?:{RULE}|```\w*|\(?\d[\d,]* rows?(?: (?:affected|selected|returned|in set)\b.*)?\)?|Time: [\d.]+ ms.*)\s*$"
)


class LogRows(NamedTuple):
    """`LogRows` has some requests by column, as the log writes them. Times and sizes may be numbers already.

    `is_range` marks byte ranges, and `totals` has the size of their whole files. `days` are added to the times,
    and `durations` taken off. `counts` has how many requests each row stands for. The next four are the cells of
    `VIEWING_ROLES`, from which `stretches` gets each row's seconds watched and skipped.
    """

    lines: Sequence[int]
    times: Sequence[str] | Array | None
    users: Sequence[str] | None
    files: Sequence[Any]
    sizes: Sequence[str] | Array | None
    is_range: Array | None = None
    totals: Array | None = None
    days: Array | None = None
    durations: Array | None = None
    counts: Sequence[str] | None = None
    watched: Sequence[str] | None = None
    stops: Sequence[str] | None = None
    paused: Sequence[str] | None = None
    positions: Sequence[str] | None = None
    stretches: Array | None = None

    def only(self, kept: Array) -> Self:
        return self if kept.all() else self.at(np.flatnonzero(kept))

    def at(self, rows: Array) -> Self:
        def of(column: Any) -> Any:
            return column[rows] if isinstance(column, np.ndarray) else column and [column[row] for row in rows.tolist()]

        return type(self)(*map(of, self))


@dataclass
class LogContext:
    """The parts of one log have this in common. The first part with some header settles its `roles` for all."""

    options: LogOptions
    unpacking: Unpacking
    notes: list[str] = field(default_factory=list)
    losses: LostLines = field(default_factory=LostLines)
    hosts: Hosts = field(default_factory=Hosts)
    roles: dict[tuple[str, ...], Roles] = field(default_factory=dict)
    # This has, for each oddity that loses no line, how often it was met and where first.
    oddities: dict[str, tuple[int, str]] = field(default_factory=dict)
    # These are the time zones that the lines name, each by its name in winter.
    zones: set[str] = field(default_factory=set)
    # Whoever stops a part's blocks early sets this, so that the half line there counts as no damage.
    cut_short: bool = False


class Source:
    """A `Source` is one part of a log. Its bytes can be read once, and its start can be looked at before that."""

    # All that a program prints may be in it, so a line that is no row is not broken.
    has_other_messages = False

    def __init__(self, part: Part, shared: LogContext) -> None:
        self.part, self.shared, self.path, self.options = part, shared, part.name, shared.options
        self.first_fault: Fault | None = None

    @cached_property
    def opening(self) -> str:
        return next(self._texts, "")

    @cached_property
    def top(self) -> list[str]:
        return list(islice(self._lines, _LINES_SEARCHED))

    @cached_property
    def top_data(self) -> list[str]:
        return [line for line in self.top if line.strip() and not is_banner(line)]

    @cached_property
    def is_empty(self) -> bool:
        if len(self.opening) >= _SHORT:
            return False
        return all(is_banner(line) or not line.strip() for line in self.opening.replace("\0", "").split("\n"))

    def texts(self) -> Iterator[str]:
        """Yield the text in pieces of any length, for a reader that has not looked at `top`."""
        return chain([self.opening], self._texts)

    def lines(self) -> Iterator[str]:
        return chain(self.top, self._lines)

    def batches(self) -> Iterator[list[tuple[int, str]]]:
        return in_batches(enumerate(self.lines(), 1))

    def error(self, line: int, words: str) -> InputError:
        return InputError(f"trace: {self.path}, line {line}: {words}")

    def leave_out(self, cause: str, count: int = 1) -> None:
        self.shared.losses.left_out[cause] += count

    def broken(self, line: int, words: str, fix: str) -> None:
        """The reader goes on without the line. Whether the log may have it is settled later."""
        fault = Fault(self.path, line, words, fix)
        self.first_fault = min(self.first_fault or fault, fault, key=lambda each: each.line)
        self.shared.losses.add_broken(fault)

    def unread(self, number: int, line: str, words: str, fix: str) -> None:
        """Count a line that is no row: it is blank, a remark, another message, or broken."""
        if is_banner(line):
            self.leave_out(REMARKS)
        elif line.strip() and self.has_other_messages:
            self.leave_out(NO_REQUEST)
        elif line.strip():
            self.broken(number, words, fix)

    def odd(self, line: int, words: str, count: int = 1) -> None:
        """Count an oddity. In its note, `words` follow the number of lines."""
        earlier, first = self.shared.oddities.get(words, (0, f"line {line} of {self.path}"))
        self.shared.oddities[words] = earlier + count, first

    @cached_property
    def _texts(self) -> Iterator[str]:
        blocks, encoding = self.part.blocks, self.options.encoding
        blocks = blocks if "\0" in "a".encode(encoding or "utf-8").decode("latin-1") else without_leading_zeros(blocks)
        return decoded("trace", self.path, blocks, self.shared.notes, encoding, _OTHER_PAGE)

    @cached_property
    def _lines(self) -> Iterator[str]:
        return chain.from_iterable(self._lines_by_block())

    def _lines_by_block(self) -> Iterator[list[str]]:
        rest, count = "", 0
        for text in self.texts():
            text = rest + text
            has_zeros = "\0" in text
            lines = (re.sub("\0{3,}", "\0\0", text) if has_zeros else text).split("\n")
            if len(rest := lines.pop()) > LONGEST_LINE:
                raise self.error(count + len(lines) + 1, "it has no end; give a log with a request in each line")
            yield self._without_zeros(lines, count) if has_zeros else lines
            count += len(lines)
        if rest and not self.shared.cut_short:
            yield self._without_zeros([rest], count)

    def _without_zeros(self, lines: list[str], done: int) -> list[str]:
        """A crash, or a log cut while it is written, leaves a run of NULs. Within a line, they stand for lost text."""
        for at, line in enumerate(lines):
            if "\0\0" in line.strip("\0"):
                self.broken(done + at + 1, "it has NULs, as if this were not a text file", "save it as text")
                lines[at] = ""
            elif line != line.strip("\0"):
                self.odd(done + at + 1, "lines begin or end with NULs, where others may have been lost")
                lines[at] = line.strip("\0")
        return lines


def in_batches(items: Iterator[Item]) -> Iterator[list[Item]]:
    while batch := list(islice(items, ROWS_AT_ONCE)):
        yield batch


def per_cell(column: Sequence[Any], meaning: Callable[[Any], Item]) -> list[Item]:
    """Apply `meaning` to a column, working it out once for each different cell, in the order that they come."""
    return list(map({cell: meaning(cell) for cell in dict.fromkeys(column)}.__getitem__, column))


def is_banner(line: str) -> bool:
    return _BANNER.match(line[:200]) is not None


class Reader(ABC):
    """`columns` says in words where each role is found, once `rows` has begun."""

    title: str
    # This is the unit of numeric times, where the format or the header says it.
    unit: str | None = None
    size_unit = 1
    # This says whether the log gives sizes, be they read or not.
    has_sizes = False
    # A server's log may have a few broken lines.
    is_server_log = False
    is_text = True

    def __init__(self, source: Source) -> None:
        self.source = source
        self.columns: dict[str, str] = {}

    @classmethod
    @abstractmethod
    def suits(cls, source: Source) -> bool: ...

    @abstractmethod
    def rows(self) -> Iterator[LogRows]: ...

    def notes(self) -> list[str]:
        """Say what the log's format or its columns leave in doubt."""
        return []

    def could_hold_users(self) -> list[str]:
        return []
