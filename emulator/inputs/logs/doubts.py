"""What the columns that have no role could still mean. A log is refused for them, or gets a note."""

import re
from collections import defaultdict
from itertools import pairwise
from statistics import median

from emulator.errors import shown, some_of
from emulator.inputs.logs.addresses import first_address, without_port
from emulator.inputs.logs.alerts import UNKNOWN_SIZES, VIEWING_LOG
from emulator.inputs.logs.columns import UNNAMED, plain, unit_in
from emulator.inputs.logs.durations import bare_numbers, unit_in_doubt
from emulator.inputs.logs.roles import NOTHING, Roles
from emulator.inputs.logs.times import UNITS

_STARTS = {"play", "playing", "start", "started", "begin", "view"}
_LATER_EVENTS = {
    *("stop", "stopped", "end", "ended", "finish", "finished", "complete", "completed", "close", "pause", "paused"),
    *("resume", "unpause", "seek", "heartbeat", "progress", "ping", "buffer", "buffering"),
    *("connect", "disconnect", "create", "destroy"),
}
_MOST_EVENTS = 40
_LIKE_EVENTS = re.compile(r"(?i)event|action")
_LIKE_A_COUNT = re.compile(
    r"(?:n|num|total|numberof)?(?:count|cnt|n|requests|(?:hit|view|play|download|access|repeat)(?:s|es|count))(?:total)?"
)
_LIKE_A_SIZE = re.compile(r"(?i)size|byte|octet|length|(?<![a-z])(?:len|[kmg]i?b)$")
_OF_A_USER = r"user|client|addr|ip\b|forward|login|device|viewer|visitor|subscriber|customer|account|member|household"
_LIKE_A_USER = re.compile(rf"(?i){_OF_A_USER}|host|session|cookie|extra")
_OF_NO_USER = re.compile(
    r"(?i)agent|port|byte|upstream|origin|backend|target|server|request|time|\bs-ip|dns|country|city"
)
_SHORTEST_USUAL_VIEWING = 20
_USUAL_SIZES = 1000, 1 << 40


def refusal(roles: Roles) -> str | None:
    """Say why not every row may be one request, if some column suggests that, and how to settle it."""
    for place in [*roles.unused(), *(() if roles.knows_method else roles.places.get("method", ()))]:
        name, entry = shown(roles.header[place]), _as_entry(roles, place)
        if "method" not in roles.options.columns and (start := _start_among_events(roles, place)):
            events = some_of(list(dict.fromkeys(roles.filled(place))), 6)
            return (
                f"the column {name} has several events for one view ({events}), so not every row is a request; "
                f"add method={entry},reads={start} to trace_columns, or method=none if every row is one"
            )
        if "count" not in roles.options.columns and "count" not in roles.places and _could_count_requests(roles, place):
            return (
                f"the column {name} could say how many requests each row stands for; "
                f"add count={entry} to trace_columns if so, and otherwise count=none"
            )
    if (place := _watched_without_a_unit(roles)) is not None and (doubt := unit_in_doubt(roles.filled(place))):
        return (
            f"the unit of the time watched in {shown(roles.header[place])} is unclear: {doubt[0]}; "
            f"add watched_unit={doubt[1]} or watched_unit=s to trace_columns"
        )
    return None


def _watched_without_a_unit(roles: Roles) -> int | None:
    place = roles.places["watched"][0] if roles.options.with_watched and "watched" in roles.places else None
    return None if place is None or roles.options.watched_unit or unit_in(roles.header[place]) else place


def _on_viewings(roles: Roles) -> list[str]:
    if roles.options.with_watched:
        place = _watched_without_a_unit(roles)
        if place is None or plain(roles.header[place]) == "watched" or not bare_numbers(roles.filled(place)):
            return []
        return [
            f"The time watched in {shown(roles.header[place])} names no unit, and is taken as seconds. If it is in "
            "minutes or milliseconds, add watched_unit=min or watched_unit=ms to trace_columns."
        ]
    place = next((roles.places[role][0] for role in ("watched", "stop") if role in roles.places), None)
    if place is None:
        return []
    numbers, name = bare_numbers(roles.filled(place)), roles.header[place]
    # A log of requests may say how long each took.
    is_short = numbers and median(numbers) * UNITS[unit_in(name) or "s"] < _SHORTEST_USUAL_VIEWING
    if is_short and plain(name).startswith("duration"):
        return []
    return [
        f"{VIEWING_LOG}, to judge by its column {shown(name)}, but each is taken here as a request for a whole file. "
        "Give segment, such as segment = 4s, to play them."
    ]


def could_hold_users(roles: Roles) -> list[str]:
    """Name the other columns that vary, the likeliest first."""
    varying = [place for place in roles.unused() if len(set(roles.sample(place))) > 1]
    varying.sort(key=lambda i: (not roles.mostly(i, first_address), not _LIKE_A_USER.search(roles.header[i])))
    return [roles.header[place] for place in varying]


def notes(roles: Roles) -> list[str]:
    """Name the columns that are left unread, though they look like sizes, or like more users than were read."""
    found, unused = [], [place for place in roles.unused() if place not in roles.other_users]
    if not roles.has_sizes and "size" not in roles.options.columns:
        sizes = sorted(
            (place for place in unused if _could_hold_sizes(roles, place)),
            key=lambda place: not _LIKE_A_SIZE.search(roles.header[place]),
        )
        found += [f"{UNKNOWN_SIZES}. {_advice(roles, 'size', sizes)}"] if sizes else []
    if "user" in roles.places and "user" not in roles.options.columns:
        known = max(len(set(map(without_port, roles.filled(i)))) for i in (*roles.places["user"], *roles.other_users))
        if known > 1 and (finer := [place for place in unused if _users_in(roles, place) > known]):
            found.append(f"The log may name more users than were read. {_advice(roles, 'user', finer)}")
    return found + _on_viewings(roles)


def _advice(roles: Roles, role: str, places: list[int]) -> str:
    names = some_of([roles.header[place] for place in places], 6)
    return (
        f"These columns could hold them: {names}. Name one in trace_columns, as {role}={_as_entry(roles, places[0])}."
    )


def _as_entry(roles: Roles, place: int) -> str:
    name = roles.header[place]
    return name if re.fullmatch(r"[^\W\d][\w.()-]*", name) and not name.startswith(UNNAMED) else str(place + 1)


def _start_among_events(roles: Roles, place: int) -> str | None:
    """Return the value that starts a view, if the column has one and also events that follow it."""
    values = set(roles.filled(place))
    if len(values) > _MOST_EVENTS or (
        any(" " in each for each in values) and not _LIKE_EVENTS.search(roles.header[place])
    ):
        return None
    words = {
        each: {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", each)} for each in values if "/" not in each
    }
    later = {each for each, own in words.items() if own & _LATER_EVENTS}
    starts = sorted(each for each, own in words.items() if own & _STARTS and each not in later)
    if not (starts and later and roles.mostly(place, {*starts, *later}.__contains__)):
        return None
    return min(starts, key=lambda each: not re.search(r"(?i)play|video|stream", each)).replace(" ", "")


def _numbers(roles: Roles, place: int) -> list[float]:
    """Return the column's filled cells as numbers, or none if some are no numbers."""
    cells = [re.sub(r"[, '\u00a0\u202f](?=\d{3}\b)", "", cell) for cell in roles.filled(place)]
    return (
        list(map(float, cells)) if all(re.fullmatch(r"\d+(?:\.\d*)?(?:[eE]\+?\d\d?)?", cell) for cell in cells) else []
    )


def _could_count_requests(roles: Roles, place: int) -> bool:
    """A number that only ever stays or rises for each file is a fact about the file, such as its views so far."""
    numbers = _numbers(roles, place) if _LIKE_A_COUNT.fullmatch(plain(roles.header[place])) else []
    if not numbers or min(numbers) < 1 or max(numbers) == 1 or not all(map(float.is_integer, numbers)):
        return False
    files = (
        file
        for file, cell in zip(roles.sample(roles.places["file"][-1]), roles.sample(place), strict=True)
        if cell not in NOTHING
    )
    by_file = defaultdict(list)
    for file, number in zip(files, numbers, strict=True):
        by_file[file].append(number)
    steps = [later - earlier for own in by_file.values() for earlier, later in pairwise(own)]
    return len(steps) < 3 or min(steps) < 0


def _could_hold_sizes(roles: Roles, place: int) -> bool:
    """Under any name, sizes are large, and do not rise from row to row as times and serial numbers do."""
    if not (numbers := _numbers(roles, place)):
        return False
    is_like_sizes = _USUAL_SIZES[0] <= median(numbers) <= _USUAL_SIZES[1] and not _LIKE_A_USER.search(
        roles.header[place]
    )
    rises = len(set(numbers)) > 2 and numbers == sorted(numbers)
    return bool(_LIKE_A_SIZE.search(roles.header[place])) or (is_like_sizes and not rises)


def _users_in(roles: Roles, place: int) -> int:
    name = roles.header[place]
    could = not _OF_NO_USER.search(name) and (
        re.search(f"(?i){_OF_A_USER}", name) or roles.mostly(place, first_address)
    )
    return len(set(map(without_port, roles.filled(place)))) if could else 0
