"""Web servers' and proxies' own formats."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import ClassVar

from emulator.errors import shown
from emulator.inputs.logs.source import ROWS_AT_ONCE, LogRows, Source
from emulator.inputs.logs.table import TableReader

_FIELDS = re.compile(r"#\s*Fields\s*:", re.IGNORECASE)


class _ByPattern(TableReader):
    """Each line matches `pattern`, whose groups are the columns of `header`."""

    is_web = True
    pattern: ClassVar[re.Pattern[str]]
    header: ClassVar[tuple[str, ...]]

    @classmethod
    def suits(cls, source: Source) -> bool:
        lines = [line for line in source.top if line.strip() and not line.startswith("#")]
        return 2 * sum(cls.pattern.match(line) is not None for line in lines) >= len(lines) > 0

    def rows(self) -> Iterator[LogRows]:
        self.use(self.header, 1)
        lines = enumerate(self.source.lines(), 1)
        while batch := list(islice(lines, ROWS_AT_ONCE)):
            numbers, rows = [], []
            for number, line in batch:
                if match := self.pattern.match(line):
                    numbers.append(number)
                    rows.append(match.groups())
                elif line.strip() and not line.startswith("#"):
                    raise self.source.error(number, f"{shown(line)} is no line of {self.title}; fix or remove it")
            yield self.take(numbers, rows)


class AccessLog(_ByPattern):
    """The common and combined formats, with or without a virtual host in front."""

    title = "an Apache or nginx access log"
    pattern = re.compile(
        r"\s*(?:\S+:\d+ |[\w.-]+ (?=\S+ - \S+ \[))?(\S+?),? (?:\S+, )*\S+ ([^[]*?)"
        r' ?\[([^\]]+)\] +"(.*?)(?<!\\)" +(\d{3}) +(\d+|-)(?!\S)'
    )
    header = ("client", "login", "time", "request", "status", "bytes")


class Squid(_ByPattern):
    title = "Squid's native log"
    unit = "s"
    pattern = re.compile(r"\s*(\d+\.\d+) +-?\d+ +(\S+) +[A-Z_]+/(\d{3}) +(\d+) +(\S+) +(\S+) +(\S+)")
    header = ("time", "client", "status", "bytes", "method", "url", "login")


class W3c(TableReader):
    """IIS and CloudFront. Each `#Fields` line names the columns from there on."""

    title = "a W3C extended log"
    is_web = True

    @staticmethod
    def suits(source: Source) -> bool:
        return any(map(_FIELDS.match, source.top))

    def rows(self) -> Iterator[LogRows]:
        fields: list[str] = []
        numbers: list[int] = []
        rows: list[list[str]] = []
        day = None
        for number, line in enumerate(self.source.lines(), 1):
            if rows and (line.startswith("#") or len(rows) == ROWS_AT_ONCE):
                yield self.take(numbers, rows)
                numbers, rows = [], []
            if stamp := re.match(r"#(?:Start-)?Date:\s*(\S+)", line) if line.startswith("#") else None:
                day = stamp[1]
            elif directive := _FIELDS.match(line):
                fields = line[directive.end() :].split()
                # A log that has only times of day gives their date in a directive.
                dated = [day] if day and "date" not in fields and "time" in fields else []
                self.use(fields + ["date"] * len(dated), number)
            elif line.strip() and not line.startswith("#"):
                numbers.append(number)
                rows.append(self._cells(number, line, len(fields)) + ([day] if day and dated else []))
        if rows:
            yield self.take(numbers, rows)

    def _cells(self, number: int, line: str, width: int) -> list[str]:
        if not width:
            raise self.source.error(number, "a row comes before any #Fields line; put that line first")
        cells = line.rstrip(" ").split("\t") if "\t" in line else line.split()
        if len(cells) != width and '"' in line:
            cells = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
        if len(cells) != width:
            raise self.source.error(
                number, f"the row has {len(cells)} columns where #Fields names {width}; fix or remove it"
            )
        return cells
