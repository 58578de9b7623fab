"""What `trace_columns` and `log_format` say."""

import re
from collections.abc import Collection
from typing import NamedTuple

from emulator.errors import InputError, nearest, shown
from emulator.inputs.logs.times import ORDERS, UNITS
from emulator.inputs.logs.verbs import verb_of

VIEWING_ROLES = ("watched", "stop", "paused", "position")
ROLES = ("time", "user", "file", "size", "host", "method", "status", "count", "duration", *VIEWING_ROLES)
NO_COLUMN = "none"


class LogOptions(NamedTuple):
    """`columns` has what was written for each role: a position from 1 or a name, or several joined with `+`."""

    columns: dict[str, str]
    unit: str | None
    dates: str | None
    encoding: str | None
    format: str | None
    keeps_query: bool
    with_sizes: bool
    reads: frozenset[str]
    member: str | None
    log_format: str | None
    with_watched: bool = False
    watched_unit: str | None = None


def parse_options(text: str | None, log_format: str | None, formats: Collection[str], with_sizes: bool) -> LogOptions:
    settings = {"unit": UNITS, "watched_unit": UNITS, "dates": ORDERS, "format": formats, "query": ("drop", "keep")}
    chosen, known = {}, (*ROLES, *settings, "encoding", "reads", "member")
    for part in filter(str.strip, re.split("[,;]", text or "")):
        role, _, column = (side.strip() for side in part.partition("="))
        if role.lower() not in known:
            raise InputError(f"trace_columns: {shown(role)} is unknown; {nearest(role, known)}")
        if not column or (column.strip("0") == "" and role.lower() != "reads") or role.lower() in chosen:
            raise InputError(f"trace_columns: give {role} once, as {role}=POSITION from 1 or {role}=NAME")
        chosen[role.lower()] = column
    words = {setting: chosen.pop(setting, "").lower() or None for setting in settings}
    for setting, word in words.items():
        if word and word not in settings[setting]:
            raise InputError(
                f"trace_columns: {setting} {shown(word)} is unknown; choose from {', '.join(settings[setting])}"
            )
    if log_format and words["format"] not in (None, "apache", "nginx"):
        raise InputError(f"log_format: trace_columns has format={words['format']} as well; leave one of them out")
    encoding, member = chosen.pop("encoding", None), chosen.pop("member", None)
    reads = frozenset(filter(None, map(verb_of, chosen.pop("reads", "").split("+"))))
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        raise InputError(f"trace_columns: encoding {shown(encoding)} is unknown; give one such as cp1251") from None
    if "+" in chosen.get("file", "") and chosen.get("host", NO_COLUMN).lower() != NO_COLUMN:
        raise InputError("trace_columns: joined columns are a file's whole id; join the host to them, as file=host+a+b")
    # A request line holds both the method and the file.
    columns = [column for role, column in chosen.items() if column.lower() != NO_COLUMN and role != "method"]
    if len(set(columns)) < len(columns):
        raise InputError("trace_columns: one column is given two roles; give each role its own")
    return LogOptions(
        columns=chosen,
        unit=words["unit"],
        dates=words["dates"],
        encoding=encoding,
        format=words["format"],
        keeps_query=words["query"] == "keep",
        with_sizes=with_sizes,
        reads=reads,
        member=member,
        log_format=log_format,
        watched_unit=words["watched_unit"],
    )
