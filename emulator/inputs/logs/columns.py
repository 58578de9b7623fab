"""Which of a log's named columns hold the time, the user, the file and the size."""

import re
from collections.abc import Sequence

from emulator.errors import shown
from emulator.inputs.logs.options import NO_COLUMN, Options

HOW = 'give trace_columns, such as "time=4,user=1,file=2"'

# For each role, groups of names. A later group counts only if no column has a name of an earlier one.
_NAMES = {
    "time": ("time timestamp datetime date ts", "timelocal timeiso8601 requesttimestamp eventtime epoch unixtime"),
    "user": ("user userid client clientid", "cip clientip remoteaddr remoteip ip username uid"),
    "file": (
        "file fileid filename movie movieid item itemid object objectid",
        "url uri path csuristem requesturi csuri objid contentid videoid key",
        "request",
    ),
    "size": ("size bytes", "filesize objectsize objsize scbytes bodybytessent bytessent contentlength"),
    "method": ("csmethod method requestmethod httpmethod",),
    "status": ("scstatus status statuscode httpstatus",),
    "query": ("csuriquery",),
}
_URL_NAMES = ("url", "uri", "csuristem", "requesturi", "csuri", "request")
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
_ZONES = ("utc", "gmt")

Columns = dict[str, list[int]]


class AmbiguousError(ValueError):
    """Two columns could have one role."""


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def split_unit(name: str) -> tuple[str, str | None]:
    """`time (ms)`, `ts_ms` and `timeMs` are a name and a unit."""
    parts = re.fullmatch(r"(.+?)(?:[\W_]+(?:in[\W_]+)?|(?<=[a-z])(?=[A-Z]))([^\W_]+)\W*", name)
    if parts and parts[2].lower() in (*_UNIT_OF, *_ZONES):
        return plain(parts[1]), _UNIT_OF.get(parts[2].lower())
    return plain(name), None


def holds_urls(name: str) -> bool:
    return plain(name) in _URL_NAMES


def positions(written: str) -> list[int] | None:
    """From 0, if all that is written is positions."""
    parts = [part.strip() for part in written.split("+")]
    return [int(part[:9]) - 1 for part in parts] if all(part.isdecimal() and int(part[:9]) for part in parts) else None


def roles_of(options: Options) -> list[str]:
    """Those that the log must have."""
    given = [role for role, written in options.columns.items() if written.lower() != NO_COLUMN]
    usual = ["time", "file", "size"] if options.with_sizes else ["time", "file"]
    return [role for role in dict.fromkeys([*usual, *given]) if options.columns.get(role, "").lower() != NO_COLUMN]


def named_columns(header: Sequence[str], options: Options) -> Columns:
    """The roles that this header, or `trace_columns`, gives a column."""
    found: Columns = {}
    for role, written in options.columns.items():
        if written.lower() != NO_COLUMN and (places := _chosen(header, role, written)):
            found[role] = places
    taken = {place for role, places in found.items() if role == "time" or len(places) == 1 for place in places}
    names = [split_unit(cell)[0] if plain(cell) else "" for cell in header]
    for role, groups in _NAMES.items():
        if role in options.columns or (role == "size" and not options.with_sizes):
            continue
        for group in groups:
            places = [i for i, name in enumerate(names) if name in group.split() and i not in taken]
            if role == "time" and sorted(names[i] for i in places) == ["date", "time"]:
                places.sort(key=names.__getitem__)
            elif len(places) > 1 and role in ("time", "user", "file", "size"):
                raise _ambiguous(header, role, places)
            if places:
                found[role] = places if role == "time" else places[:1]
                break
    return found


def names_sizes(header: Sequence[str], options: Options) -> bool:
    """Whether a column would be taken for the sizes, if they were wanted."""
    names = " ".join(_NAMES["size"]).split()
    return "size" not in options.columns and any(plain(cell) and split_unit(cell)[0] in names for cell in header)


def _chosen(header: Sequence[str], role: str, written: str) -> list[int] | None:
    names, places = [plain(cell) for cell in header], []
    whole = "+" not in written or written.lower() in (cell.lower() for cell in header)
    for part in [written] if whole else written.split("+"):
        matching = positions(part) or [i for i, name in enumerate(names) if name == plain(part)]
        matching = matching or [i for i, cell in enumerate(header) if split_unit(cell)[0] == plain(part)]
        if len(matching) > 1:
            raise _ambiguous(header, role, matching)
        if not matching:
            return None
        places += matching
    return places


def _ambiguous(header: Sequence[str], role: str, places: list[int]) -> AmbiguousError:
    both = " and ".join(shown(header[place]) for place in places)
    return AmbiguousError(
        f"{both} could each be the {role} column; say which in trace_columns, as {role}={places[0] + 1}"
    )


def lacking(columns: Columns, options: Options) -> list[str]:
    """In words, the columns that are needed and not found."""
    return [
        shown(options.columns[role]) if role in options.columns else f"a {role} column"
        for role in roles_of(options)
        if role not in columns
    ]
