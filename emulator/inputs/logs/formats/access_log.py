"""The common log format of Apache and nginx, with whatever a server adds before its time or after its size."""

import re
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import ClassVar, NamedTuple

from emulator.inputs.logs.addresses import first_address, has_port, is_host_name
from emulator.inputs.logs.formats.lines import LineReader
from emulator.inputs.logs.line_format import PREFIX
from emulator.inputs.logs.products import Product
from emulator.inputs.logs.roles import NOTHING, Cells
from emulator.inputs.logs.source import LogRows, Source, per_cell

_EXTRAS = tuple(f"extra{number}" for number in range(1, 13))
_AFTER = ("referer", "agent", *_EXTRAS)
_HEADER = (
    "client",
    "login",
    "time",
    "request",
    "status",
    "bytes",
    "host",
    "forwarded_for",
    "before",
    *_AFTER,
    "request_time",
)
# A word is a quoted or a bare text, perhaps after `name=`. A list of addresses counts as one word.
_WORD = re.compile(r'(?:[\w-]{1,40}=)?(?:"((?:[^"\\]++|\\.)*+)"(?!\S)|(\S++(?:(?<=,) \S++)*+))', re.ASCII)
_DURATION = ("rt=", "request_time=")
_PREFIX = re.compile(PREFIX)
_LONGEST_KEPT = 512
# syslog cuts a line at 1,024 bytes or more, with a header that may not be in the file.
_CUT_BY_SYSLOG = 900


class _Front(NamedTuple):
    """`_Front` is what stands before the time. `before` is the word before the client, unless that is the host."""

    client: str
    login: str
    host: str
    before: str


class AccessLog(LineReader):
    """Columns are told by what they hold, since their places differ from server to server."""

    title = "an Apache or nginx access log"
    layout = '$front[$time] "$request" $status $body_bytes_sent'
    shapes: ClassVar = {"time": r'[^\[\]"]{1,80}+'}
    product = Product("the common log format", "", {"address": "client"})

    @classmethod
    def suits(cls, source: Source) -> bool:
        """A log whose time comes first does not suit. Envoy's is one, and its later fields mean other things."""
        return super().suits(source) and not all(re.match(r"\[[^\]]*\] \"", line) for line in source.top_data)

    def rows(self) -> Iterator[LogRows]:
        self.use(_HEADER, 1)
        # This has the columns that the host and the forwarded client were found in.
        self._found: dict[str, str] = {}
        self._judged: set[str] = set()
        for numbers, rows in self.matching(self.line_format()):
            if rows:
                yield self.take(numbers, self._cells(rows))

    def unread(self, number: int, line: str) -> None:
        if len(line) > _CUT_BY_SYSLOG and re.fullmatch(r'[^"]*\] "[^"]*', line):
            self.source.leave_out("end within a long request, where syslog cut them")
        else:
            super().unread(number, line)

    def _cells(self, rows: list[tuple[str, ...]]) -> Cells:
        fronts, times, requests, statuses, sizes, rests = zip(*rows, strict=True)
        parsed = per_cell(fronts, lambda front: _front(_without_prefix(front)[:_LONGEST_KEPT]))
        columns: dict[str, Sequence[str]] = {"time": times, "request": requests, "status": statuses, "bytes": sizes}
        columns |= zip(_Front._fields, zip(*parsed, strict=True), strict=True)
        after = {rest: _words(rest) for rest in set(rests)}
        widest = max(map(len, after.values()))

        @cache
        def column(name: str) -> Sequence[str]:
            if name in columns:
                return columns[name]
            if name == "request_time":
                return per_cell(rests, _duration)
            if name not in _AFTER[:widest]:
                return [""] * len(rows)
            at = _AFTER.index(name)
            return per_cell(rests, lambda rest: "".join(after[rest][at : at + 1]))

        added = [*_EXTRAS[: max(0, widest - 2)], *_AFTER[: min(2, widest)]]
        # Each is judged once, since a later batch may be too short to tell.
        for name in (name for name in ("before", *added) if name not in self._judged):
            if NOTHING.issuperset(cells := column(name)):
                continue
            self._judged.add(name)
            if _is_forwarded(name, cells, columns["client"]):
                self._found.setdefault("forwarded_for", name)
            elif name in _EXTRAS and not any(columns["host"]) and _is_host(cells):
                self._found.setdefault("host", name)
        return lambda place: column(self._found.get(_HEADER[place], _HEADER[place]))


def _without_prefix(front: str) -> str:
    return front[prefix.end() :] if (prefix := _PREFIX.match(front)) else front


def _words(text: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WORD.findall(text)]


def _duration(text: str) -> str:
    """A duration can be told from other numbers only by its label."""
    labelled = (word for word in _WORD.finditer(text if "=" in text else "") if word[0].startswith(_DURATION))
    return next((word[1] or word[2] or "" for word in labelled), "")


@lru_cache(maxsize=1 << 14)
def _front(text: str) -> _Front:
    """The client is followed by a dash, for the identity that no server looks up. A login may hold anything.

    >>> _front("example.org:443 [2001:db8::1]:4000 - a b ")
    _Front(client='[2001:db8::1]:4000', login='a b', host='example.org:443', before='')
    """
    words = _words(text) or [""]
    addresses = [at for at, word in enumerate(words) if first_address(word)]
    before_a_dash = [at for at, word in enumerate(words[1:]) if word == "-" and words[at] != "-"]
    # The client could stand in these places, the likeliest first.
    choices = (
        [at for at in before_a_dash[:1] if at in addresses or at == 0],  # the usual line, perhaps after a host
        [0] if len(words) <= 3 else [],  # client, identity and login alone
        [at for at in before_a_dash if at in addresses],  # after a prefix with a dash in it
        [at for at in addresses if not has_port(words[at])],  # with another field before its dash
        before_a_dash,  # a client by name, after a host
    )
    at = next((each[0] for each in choices if each), 1 if has_port(words[0]) or is_host_name(words[0]) else 0)
    before, after = words[at - 1] if at else "", "".join(words[at + 1 : at + 2])
    if first_address(before):
        is_host = has_port(before) and before.endswith((":80", ":443"))
    else:
        is_host = is_host_name(before) or (at == 1 and re.fullmatch(r"[a-zA-Z_][\w.-]*(?::\d+)?", before) is not None)
    host = before if is_host else after if is_host_name(after) else ""
    return _Front(words[at], " ".join(words[at + 2 :]), host, "" if is_host else before)


def _is_forwarded(name: str, cells: Sequence[str], peers: Sequence[str]) -> bool:
    """Say whether the column holds the clients of a proxy, and not the addresses of the server or its upstreams."""
    filled = {cell for cell in set(cells) if cell not in NOTHING}
    with_address = set(filter(first_address, filled))
    if not with_address:
        return False
    # A visitor can write an address as its referer or its agent.
    counted = [cell for cell in cells if name in _AFTER[:2] or cell in filled]
    if 2 * sum(cell in with_address for cell in counted) <= len(counted):
        return False
    clients = {first_address(cell) or peer for cell, peer in set(zip(cells, peers, strict=True))}
    if name == "before":
        return len(clients) > len(set(peers))
    if any(map(has_port, with_address)):  # A client's port changes, and an upstream's does not.
        firsts = {cell.partition(",")[0] for cell in with_address}
        return len({first.rpartition(":")[2] for first in firsts}) > len(set(map(first_address, firsts)))
    return any("," in cell for cell in with_address) or len(clients) >= min(3, len(set(peers)))


def _is_host(cells: Sequence[str]) -> bool:
    names = {cell for cell in set(cells) if is_host_name(cell) and re.search(r"(?:\D|:80|:443)$", cell)}
    return 2 * sum(cell in names for cell in cells) > len(cells)
