"""Servers' logs with a request in each line, in the user's own `log_format` or in one that is built in."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import repeat
from typing import ClassVar

from emulator.errors import shown
from emulator.inputs.log_format import TIME_PIECE, tokens_of
from emulator.inputs.logs.line_format import LineFormat
from emulator.inputs.logs.roles import Cells
from emulator.inputs.logs.source import LogRows, Source
from emulator.inputs.logs.table import TableReader, cells_of

_ENOUGH_TO_TELL = 5


class LineReader(TableReader):
    """`layout` is in nginx's words, with `$_` for a field of no use. `shapes` are patterns for some of its fields."""

    is_server_log = True
    layout: ClassVar[str]
    shapes: ClassVar[dict[str, str]] = {}
    fix = "fix or remove such lines, or give your server's log_format"

    @classmethod
    @cache
    def line_format(cls) -> LineFormat:
        return LineFormat(tokens_of(cls.layout, cls.shapes), padded=True)

    @classmethod
    def suits(cls, source: Source) -> bool:
        # Every layout has spaces, so a table without any need not wait for their patterns to compile.
        fitting = sum(cls.line_format().cells(line) is not None for line in source.top_data if " " in line)
        return fitting >= min(len(source.top_data) / 2, _ENOUGH_TO_TELL) > 0

    def rows(self) -> Iterator[LogRows]:
        self.use(self.line_format().names, 1)
        for numbers, rows in self.matching(self.line_format()):
            yield self.take(numbers, cells_of(rows))

    def matching(self, line_format: LineFormat) -> Iterator[tuple[list[int], list[tuple[str, ...]]]]:
        for batch in self.source.batches():
            numbers, rows = [], []
            for number, line in batch:
                if not line.startswith("#") and (cells := line_format.cells(line)):
                    numbers.append(number)
                    rows.append(cells)
                else:
                    self.unread(number, line)
            yield numbers, rows

    def unread(self, number: int, line: str) -> None:
        self.source.unread(number, line, f"{shown(line)} is no line of {self.title}", self.fix)


class Squid(LineReader):
    title = "Squid's native log"
    unit = "s"
    layout = "$time $_ $client $_/$status $bytes $method $url $login"
    shapes: ClassVar = {"time": r"\d{1,12}\.\d{1,9}", "client": r"\S++", "bytes": r"\d{1,20}"}


class LanCache(LineReader):
    title = "LANCache's log"
    layout = (
        '[$cacheidentifier] $remote_addr / $http_x_forwarded_for - $remote_user [$time_local] "$request" $status '
        '$body_bytes_sent "$http_referer" "$http_user_agent" "$upstream_cache_status" "$host"'
    )


class S3(LineReader):
    title = "an S3 access log"
    layout = (
        "$_ $bucket [$time] $remote_ip $requester $_ $operation $key $request_uri $http_status $_ $bytes_sent "
        "$object_size"
    )
    shapes: ClassVar = {
        "operation": r"[A-Z0-9]++\.[\w.]++",
        "request_uri": r'-|".*?"',  # The dash stands for what S3 does by itself.
        "object_size": r"\d{1,20}|-",
    }


class LoadBalancer(LineReader):
    """The classic load balancer's lines are the application one's without their first word."""

    title = "an Amazon load balancer's log"
    layout = '$type$time_iso8601 $elb $remote_addr:$remote_port $target $_ $_ $_ $status $_ $_ $bytes_sent "$request"'
    shapes: ClassVar = {"type": r"(?:[a-z2]{2,5} )?"}


class HaProxy(LineReader):
    """HAProxy cuts a long line within the request."""

    title = "HAProxy's HTTP log"
    layout = '$remote_addr:$remote_port [$time_local] $frontend $backend $timers $status $bytes_sent $_ "$request$end'
    shapes: ClassVar = {"timers": r"[-+\d]++(?:/[-+\d]++){4}", "request": r'[^"]*+', "end": '"|$'}


class OwnFormat(LineReader):
    title = "a log in the given log_format"
    fix = "check that log_format is the one that wrote it"

    def rows(self) -> Iterator[LogRows]:
        line_format = _own_format(self.source.options.log_format or "")
        fields = line_format.fields
        pieces = {each.name.removeprefix(TIME_PIECE): at for at, each in enumerate(fields) if TIME_PIECE in each.name}
        # The time stands in the place of its first piece, and the other pieces are no columns.
        places = [at for at in range(len(fields)) if at not in list(pieces.values())[1:]]
        self.use(["time" if at in pieces.values() else fields[at].name for at in places], 1)

        def columns_of(cells: Cells) -> Cells:
            def column(place: int) -> Sequence[str]:
                if (at := places[place]) in pieces.values():
                    return _times({name: cells(own) for name, own in pieces.items()})
                return list(map(str.removesuffix, cells(at), repeat(fields[at].trailer)))

            return column

        for numbers, rows in self.matching(line_format):
            yield self.take(numbers, columns_of(cells_of(rows)))


@cache
def _own_format(pasted: str) -> LineFormat:
    return LineFormat(tokens_of(pasted))


def _times(pieces: dict[str, Sequence[str]]) -> list[str]:
    """Join the pieces that strftime wrote, in a spelling that can mean one thing only."""
    year = "{year}" if "year" in pieces else "20{short_year}"
    spelling = f"{year}-{{month}}-{{day}} {{hour}}:{{minute}}:{{second}}.{{fraction}} {{half}} {{zone}}"
    if "epoch" in pieces:
        spelling = "{epoch}.{fraction}"
    missing = dict.fromkeys(re.findall(r"{(\w+)}", spelling), "") | {"second": "00", "fraction": "0"}
    rows = (dict(zip(pieces, map(str.strip, row), strict=True)) for row in zip(*pieces.values(), strict=True))
    return [spelling.format_map(missing | row).strip() for row in rows]
