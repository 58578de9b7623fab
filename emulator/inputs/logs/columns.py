"""Which of a log's columns could have each role, by their names alone."""

import re
from collections.abc import Sequence
from functools import lru_cache

from emulator.errors import shown
from emulator.inputs.logs.options import NO_COLUMN, LogOptions

HOW = 'give trace_columns, such as "time=4,user=1,file=2", or your server\'s log_format'
# Without a header, a column is called so, with its position.
UNNAMED = "column "

# This is the time that stands before a line's JSON.
LINE_TIME = "linetime"

_URLS = "requesturi/requesturl/url/urloriginal/uri/csuristem/csuri"
# Each role has groups of names. A later group counts only where the earlier ones are missing or empty. Within a group,
# `a/b` are two names for one thing, the better first, and names with a space between them could be different things.
_NAMES = {
    "time": (
        "time timestamp datetime date ts",
        "timeiso8601/timelocal requesttimestamp eventtime epoch unixtime",
        f"msec/optime/starttime {LINE_TIME}",
    ),
    "user": ("user userid client clientid", "username uid"),
    "forwarded": (
        "cfconnectingip/httpcfconnectingip/xforwardedfor/httpxforwardedfor/csxforwardedfor/forwardedfor/xforwardfor/"
        "xff/proxyaddxforwardedfor/xrealip/httpxrealip/realip/proxyprotocoladdr",
    ),
    "address": (
        "clientip/cip/remoteaddr/remoteip/ip/clientaddr/clientaddress/remoteaddress/remotehost/ipaddress/sourceip/remote",
    ),
    "file": (
        "file fileid filename movie movieid item itemid object objectid xsname",
        f"{_URLS}/requestpath/urlpath/path objid contentid videoid key",
        "request/requestline/cachekey",
    ),
    "size": (
        "size bytes",
        "filesize/xfilesize/objectsize/objsize/scbytes/bodybytessent/bytessent/sentbytes/responsesize/responsebytes/bodybytes/"
        "contentlength",
    ),
    "total": ("contentrange/senthttpcontentrange/upstreamhttpcontentrange/objectsize/filesize/objsize",),
    "method": ("csmethod/method/requestmethod/httpmethod/verb/op/operation/opcode/optype/rw/request/requestline",),
    "status": ("scstatus/status/statuscode/httpstatus/responsestatus/responsecode/httpcode/response/code",),
    "host": ("cshost/host/httphost/requesthost/xhostheader/vhost/virtualhost/servername/domain/urldomain/authority",),
    "query": ("csuriquery/querystring/args",),
    "count": ("opcount/requestcount/reqcount/numrequests/nrequests/numberofrequests",),
    "duration": ("requesttime/timetaken",),
}
# These are the names in a media server's or a TV service's export of viewings, the best first. A unit or a number may
# come with them. For a time, a user and a file, they count only in such an export, and where it has no usual name.
_IN_EXPORTS = {
    "watched": "watched watchtime timewatched watchduration watchedduration durationwatched playduration playtime "
    "playbackduration timeplayed played viewduration viewingduration viewtime viewingtime timeviewed viewed",
    "lasted": "duration",
    "stop": "stopped stoppedat stoptime stop ended endedat endtime enddate end",
    "paused": "pausedcounter paused pausedduration pauseduration pausedtime pausetime timepaused",
    "position": "startposition startoffset startpos",
    "extra": "supplementalvideotype",
    "start": "started startedat starttime startdate start begin recorddate datecreated viewedat watchedat playedat",
    "user": "profilename profile profileid viewer viewerid seat seatid subscriber subscriberid household householdid "
    "account accountid deviceid friendlyname",
    "file": "fulltitle title titleid itemname programme program episode film video asset assetid content channel",
}
# Any other name that is made of these words is a size too, such as response_body_size or bytes_out.
_OF_A_SIZE = (
    "(?:resp(?:onse)?|body|content|object|obj|file|payload|value|sent|served|out|downloaded|transferred|http|sc)"
)
_SIZE = re.compile(rf"{_OF_A_SIZE}*(?:size|(?:size(?:in)?)?bytes|(?<=body|tent|onse|resp)len(?:gth)?){_OF_A_SIZE}*")
_SIZE_UNIT = re.compile(r"(?i)(?:[\W_]|(?-i:(?<=[a-z])(?=[A-Z])))(?:in[\W_])?([kmg])(i?)b\W*$")
_ALL_NAMES = frozenset(re.findall(r"\w+", " ".join(" ".join(groups) for groups in _NAMES.values())))
# These nested keys only wrap the key that tells.
_WRAPPERS = re.compile(
    r"(?i)(?:(?:request|response|req|res|http|httprequest|headers|nginx|access|fields|data|jsonpayload|_source)\.)+"
)
_UNIT_WORDS = {
    "s": "s sec secs seconds",
    "ms": "ms msec millis milliseconds",
    "us": "us µs μs usec micros microseconds",
    "ns": "ns nsec nanos nanoseconds",
    "min": "min mins minutes",
    "h": "h hours",
    "days": "days",
    "ticks": "ticks",
}
_UNIT_OF = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
_LONG_UNIT = re.compile("milliseconds|seconds|minutes|hours")
_ZONES = ("utc", "gmt")

# This holds groups of things, each with the places of the columns that are names for it.
ColumnGroups = list[list[list[int]]]
Columns = dict[str, list[int]]


class AmbiguousError(ValueError):
    """Two columns could have one role."""

    def __init__(self, header: Sequence[str], role: str, places: Sequence[int]) -> None:
        both = " and ".join(shown(header[place]) for place in places)
        super().__init__(
            f"{both} could each be the {role} column; say which in trace_columns, as {role}={places[0] + 1}"
        )


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def split_unit(name: str) -> tuple[str, str | None]:
    """`time (ms)`, `ts_ms` and `timeMs` are a name and a unit."""
    parts = re.fullmatch(r"(.{1,40}?)(?:[\W_]+(?:in[\W_]+)?|(?<=[a-z])(?=[A-Z]))([^\W_]+)\W*", name[:80])
    if parts and parts[2].lower() in (*_UNIT_OF, *_ZONES):
        return plain(parts[1]), _UNIT_OF.get(parts[2].lower())
    return plain(name), None


@lru_cache(maxsize=1 << 12)
def _spellings(name: str) -> tuple[str, str, str]:
    """Return a column's name as it is, without its wrappers, and without its unit."""
    wrappers = _WRAPPERS.match(name)
    # A visitor can name a header as it likes.
    is_free = wrappers and "headers." in wrappers[0].lower() and not re.search(r"(?i)-for$|-ip$|-range$", name)
    return plain(name), plain(name[wrappers.end() :]) if wrappers and not is_free else "", split_unit(name)[0]


def holds_urls(name: str) -> bool:
    return not {*_URLS.split("/"), "request", "requestline"}.isdisjoint(_spellings(name)[:2])


def candidates(header: Sequence[str], role: str) -> ColumnGroups:
    found, spellings = [], list(map(_spellings, header))
    if role not in _NAMES:
        return _in_an_export(header, role)
    for spelling in (2 if role == "time" else 0, 1):
        names = [each[spelling] for each in spellings]
        for group in _NAMES[role]:
            things = [
                [place for name in thing.split("/") if name in names for place in _places_of(name, names)]
                for thing in group.split()
            ]
            found += [list(filter(None, things))] if any(things) else []
    if role == "size" and (sizes := [place for place, name in enumerate(header) if _is_a_size(name)]):
        found.append([sizes])
    is_missing = not found and (role in ("time", "file") or (role == "user" and not candidates(header, "address")))
    if is_missing and is_export(tuple(header)):
        return _in_an_export(header, "start" if role == "time" else role)
    return found


def _in_an_export(header: Sequence[str], role: str) -> ColumnGroups:
    names = list(map(_export_name, header))
    return [[_places_of(name, names)] for name in _IN_EXPORTS[role].split() if name in names]


@lru_cache(maxsize=1 << 12)
def _export_name(name: str) -> str:
    """
    >>> [_export_name(each) for each in ("Duration 2", "ms_played", "Start Time (UTC)", "watchedseconds")]
    ['duration', 'played', 'starttime', 'watched']
    """
    words = [word for word in _words(re.sub(r"[(\[].*", "", name)) if word not in (*_UNIT_OF, *_ZONES, "in")]
    return _LONG_UNIT.sub("", "".join(words))


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-zµμ]+|[A-Z]+(?![a-z])", name[:80])]


def unit_in(name: str) -> str | None:
    """Return the unit of time that stands anywhere in a column's name."""
    words = [*_words(name), *_LONG_UNIT.findall(plain(name))]
    return next((_UNIT_OF[word] for word in words if word in _UNIT_OF), None)


@lru_cache(maxsize=64)
def is_export(header: tuple[str, ...]) -> bool:
    """A web server's log has durations too, but also URLs."""
    if _in_an_export(header, "watched"):
        return True
    is_of_the_web = any(map(holds_urls, header))
    return not is_of_the_web and bool(_in_an_export(header, "lasted") or _in_an_export(header, "stop"))


@lru_cache(maxsize=1 << 12)
def _is_a_size(name: str) -> bool:
    is_the_requests = "req" in name.lower() and "resp" not in name.lower()
    return not is_the_requests and any(map(_SIZE.fullmatch, _spellings(_SIZE_UNIT.sub("", name[:80]))[:2]))


def bytes_in_unit(name: str) -> int:
    """
    >>> [bytes_in_unit(each) for each in ("size", "size_kb", "Size (MiB)", "sizeGB")]
    [1, 1000, 1048576, 1000000000]
    """
    unit = _SIZE_UNIT.search(name)
    return int((1024 if unit[2] else 1000) ** (1 + "kmg".index(unit[1].lower()))) if unit else 1


def _places_of(name: str, names: list[str]) -> list[int]:
    return [place for place, each in enumerate(names) if each == name]


def has_a_role(name: str) -> bool:
    return not _ALL_NAMES.isdisjoint(_spellings(name)) or _is_a_size(name)


def positions(written: str) -> list[int] | None:
    """Return the columns' positions from 0, if all that is written is positions."""
    parts = [part.strip() for part in written.split("+")]
    return [int(part[:9]) - 1 for part in parts] if all(part.isdecimal() and int(part[:9]) for part in parts) else None


def roles_of(options: LogOptions) -> list[str]:
    given = [role for role, written in options.columns.items() if written.lower() != NO_COLUMN]
    usual = ["time", "file", "size"] if options.with_sizes else ["time", "file"]
    return [role for role in dict.fromkeys([*usual, *given]) if options.columns.get(role, "").lower() != NO_COLUMN]


def given_columns(header: Sequence[str], options: LogOptions) -> Columns:
    found = {role: _chosen(header, role, each) for role, each in options.columns.items() if each.lower() != NO_COLUMN}
    return {role: places for role, places in found.items() if places}


def _chosen(header: Sequence[str], role: str, written: str) -> list[int] | None:
    names, places = [plain(cell) for cell in header], []
    whole = "+" not in written or written.lower() in (cell.lower() for cell in header)
    for part in [written] if whole else written.split("+"):
        matching = positions(part) or _places_of(plain(part), names)
        matching = matching or [i for i, cell in enumerate(header) if split_unit(cell)[0] == plain(part)]
        if len(matching) > 1:
            raise AmbiguousError(header, role, matching)
        if not matching:
            return None
        places += matching
    return places


def lacking(found: Sequence[str] | set[str], options: LogOptions) -> list[str]:
    """Name the columns that are needed and not among the roles that were found."""
    return [
        shown(options.columns[role]) if role in options.columns else f"a {role} column"
        for role in roles_of(options)
        if role not in found
    ]
