"""Servers' logs with a request in each line, in the user's own `log_format` or in one that is built in."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import repeat
from typing import ClassVar

from emulator.errors import InputError, shown
from emulator.inputs.log_format import TIME_PIECE, tokens_of
from emulator.inputs.logs.line_format import PREFIX, LineFormat
from emulator.inputs.logs.losses import NO_REQUEST
from emulator.inputs.logs.products import Product
from emulator.inputs.logs.roles import Cells
from emulator.inputs.logs.source import LogRows, Source, per_cell
from emulator.inputs.logs.table import TableReader, cells_of

_ENOUGH_TO_TELL = 5
# HAProxy also logs failed handshakes and its backends' health. nginx's and Apache's errors are often mixed in.
_SERVERS_MESSAGE = re.compile(
    rf"{PREFIX}?? *+(?:\S+:\d++ \[[^\]]++\] \S+/\S+: "
    r"|(?:Proxy|(?:Backup )?Server|backend|Stopping|Pausing|Health check for|Connect from) "
    r"|\[(?:NOTICE|WARNING|ALERT)\]|\d{4}/\d\d/\d\d [\d:]++ \[[a-z]++\] |\[[^\]]++\] \[\w*+:[a-z]++\d?\] )"
)
# These zones are an hour ahead of their names in winter, as are those that end in DT.
_IN_WINTER = {"CEST": "CET", "EEST": "EET", "WEST": "WET", "BST": "GMT", "MEST": "MET"}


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
        others = sum(_SERVERS_MESSAGE.match(line) is not None for line in source.top_data) if fitting else 0
        return fitting >= min(max(len(source.top_data) - others, fitting) / 2, _ENOUGH_TO_TELL) > 0

    def rows(self) -> Iterator[LogRows]:
        # A duration is the last column, so that the others keep the positions that `trace_columns` may give.
        names = self.line_format().names
        order = sorted(range(len(names)), key=lambda at: names[at] == self.product.columns.get("duration"))
        self.use([names[at] for at in order], 1)
        for numbers, rows in self.matching(self.line_format()):
            yield self.take(numbers, lambda place: cells_of(rows)(order[place]))  # noqa: B023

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
        if _SERVERS_MESSAGE.match(line):
            self.source.leave_out(NO_REQUEST)
        else:
            self.source.unread(number, line, f"{shown(line)} is no line of {self.title}", self.fix)


class Squid(LineReader):
    title = "Squid's native log"
    unit = "s"
    layout = "$time $elapsed_ms $client $_/$status $bytes $method $url $login"
    product = Product("", "", {"duration": "elapsed_ms"})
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
        # Apache's time is the request's start, unless the first one in the format says otherwise.
        if re.match(r"(?:(?!%(?:\{[^}]*\})?t).)*%\{end\b[^}]*\}t", self.source.options.log_format or "", re.DOTALL):
            self.product = Product("", "", {"duration": "request_time_us request_time_ms request_time_s"})
        pieces = {each.name.removeprefix(TIME_PIECE): at for at, each in enumerate(fields) if TIME_PIECE in each.name}
        if pieces and pieces.keys().isdisjoint(("year", "short_year", "epoch")) and "time_local" in line_format.names:
            pieces = {"whole": line_format.names.index("time_local"), **pieces}
        # The time stands in the place of its first piece, and the other pieces are no columns.
        places = [at for at in range(len(fields)) if at not in list(pieces.values())[1:]]
        self.use(["time" if at in pieces.values() else fields[at].name for at in places], 1)

        def columns_of(cells: Cells) -> Cells:
            def column(place: int) -> Sequence[str]:
                if (at := places[place]) in pieces.values():
                    found = {name: cells(own) for name, own in pieces.items()}
                    if "zone_name" in found and found.keys().isdisjoint(("zone", "whole", "epoch")):
                        found["zone"] = per_cell(found["zone_name"], self._offset)
                    return _times(found)
                return list(map(str.removesuffix, cells(at), repeat(fields[at].trailer)))

            return column

        for numbers, rows in self.matching(line_format):
            yield self.take(numbers, columns_of(cells_of(rows)))

    def _offset(self, zone: str) -> str:
        """A name such as CST has several meanings. Only gaps between times matter, so its winter stands for UTC."""
        if zone[0] in "+-":
            return zone
        in_winter, zones = _IN_WINTER.get(zone) or re.sub("DT$", "ST", zone), self.source.shared.zones
        zones.add("GMT" if in_winter == "UTC" else in_winter)
        if len(zones) > 1:
            raise InputError(
                f"trace: {self.source.path}: the times are in the zones {' and '.join(sorted(zones))}, whose names do "
                "not say how far apart they are; log them with %z, or give each zone's files by themselves"
            )
        return "+00:00" if zone == in_winter else "+01:00"


@cache
def _own_format(pasted: str) -> LineFormat:
    return LineFormat(tokens_of(pasted))


def _times(pieces: dict[str, Sequence[str]]) -> list[str]:
    """Join the pieces that strftime wrote, in a spelling that can mean one thing only."""
    if "whole" in pieces:
        fractions = pieces.get("fraction") or repeat("0")
        return [
            re.sub(r"(?<=:\d\d)(?= |$)", f".{part}", whole)
            for whole, part in zip(pieces["whole"], fractions, strict=False)
        ]
    year = "{year}" if "year" in pieces else "20{short_year}"
    spelling = f"{year}-{{month}}-{{day}} {{hour}}:{{minute}}:{{second}}.{{fraction}} {{half}} {{zone}}"
    if "epoch" in pieces:
        spelling = "{epoch}.{fraction}"
    missing = dict.fromkeys(re.findall(r"{(\w+)}", spelling), "") | {"second": "00", "fraction": "0"}
    rows = (dict(zip(pieces, map(str.strip, row), strict=True)) for row in zip(*pieces.values(), strict=True))
    return [spelling.format_map(missing | row).strip() for row in rows]
