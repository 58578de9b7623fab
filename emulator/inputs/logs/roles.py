"""Which column has each role. `trace_columns` goes first, then the names, and a sample of the rows settles the rest."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import chain, compress, repeat

from emulator.inputs.logs import columns as naming
from emulator.inputs.logs import verbs
from emulator.inputs.logs.addresses import first_address
from emulator.inputs.logs.columns import AmbiguousError, ColumnGroups, Columns
from emulator.inputs.logs.options import LogOptions
from emulator.inputs.logs.products import Product, product_of

# This takes a column's place, and returns its cells in some rows.
Cells = Callable[[int], Sequence[str]]

NOTHING = frozenset(("", "-", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "\\N"))
_REQUEST_LINE, _URL = re.compile(r"[A-Z]{3,} \S.* HTTP/|[A-Z]{3,} /"), re.compile(r"/|https?://")
_MOST_SEARCHED = 200
_FLAG = re.compile(r"(?i)[01yn]|true|false|yes|no")
# One server has few names, and many clients.
_MOST_HOSTS = 50
_CLOCK = re.compile(r"\d\d?(?:[:.h]\d\d|$)|\d{3,6}(?:[.,]\d+)?\D*$")
_OF_ANOTHER_HOP = re.compile(r"(?i)upstream|origin|backend|target|cache")


def named_roles(header: Sequence[str], options: LogOptions) -> set[str]:
    """Return the roles for which the header has some column, whatever the rows hold."""
    product = product_of(header)
    unasked = [role for role in ("time", "user", "address", "file", "size") if role not in options.columns]
    named = {role for role in unasked if product.candidates(header, role)}
    return named | naming.given_columns(header, options).keys()


def likeliest_place(header: Sequence[str], options: LogOptions, role: str) -> int | None:
    """Return the last column that the role needs, by the names alone."""
    groups = product_of(header).candidates(header, role)
    places = naming.given_columns(header, options).get(role) or [thing[0] for group in groups[:1] for thing in group]
    return max(places, default=None)


class Roles:
    """`places` has each role's column, or several that are joined.

    Where a row's user is missing, `other_users` stand in, in turn. Of the columns that are `forwarded`, only an address
    counts, since a visitor can put anything there.
    """

    def __init__(self, header: Sequence[str], sample: Cells, options: LogOptions, product: Product) -> None:
        self.header, self.product, self.options = header, product, options
        # A known product's names are sure, even where the first rows are odd.
        self._trusts_names = bool(product.title)
        self.places: Columns = naming.given_columns(header, options)
        # Other events than the reads may fill other columns, so they have no say.
        methods = sample(self.places["method"][0]) if options.reads and "method" in self.places else ()
        reads = [verbs.is_among(cell, options.reads) for cell in methods]
        self.sample: Cells = cache(
            lambda place: [cell.strip() for cell in compress(sample(place), reads if any(reads) else repeat(True))]
        )
        self.other_users: list[int] = []
        self.forwarded: set[int] = set()
        self._taken = {i for role, own in self.places.items() if role == "time" or len(own) == 1 for i in own}
        self._find_time()
        self._find("file", self._fullest("file", self._candidates("file")))
        self.has_sizes = "size" in self.places or bool(self._candidates("size"))
        self._find("total", next(iter(self._ranked("total")), None))
        if options.with_sizes:
            self._find("size", self._fullest("size", self._candidates("size")))
        file = self.places.get("file", [0])[-1]
        self.has_request_lines = naming.plain(header[file]) == "request" or self.mostly(file, _REQUEST_LINE.match)
        self.like_urls = self.mostly(file, _URL.match)
        is_of_the_web = self.has_request_lines or naming.holds_urls(header[file]) or self._trusts_names
        self._find_method(file)
        self._find_status(is_of_the_web or self.like_urls)
        # A file system's trace has paths too, but reads them.
        has_gets = "get" in self._verbs(*self.places.get("method", ()))
        self.has_urls = is_of_the_web or (self.like_urls and (has_gets or self.knows_status))
        self._find_users()
        self._find("count", next(iter(self._ranked("count")), None))
        self._find_duration()
        self._find_viewings()
        if self.has_urls:
            self._find("host", self._fullest("host", self._candidates("host")))
            self._find("query", next(iter(self._ranked("query")), None))

    @property
    def is_server_log(self) -> bool:
        return self.has_urls or self.knows_status

    def _find(self, role: str, place: int | None) -> None:
        if place is not None and role not in self.options.columns:
            self.places[role] = [place]

    def _candidates(self, role: str) -> ColumnGroups:
        if role in self.options.columns:
            return []
        groups = self.product.candidates(self.header, role)
        return [
            [[i for i in thing if i not in self._taken or role in ("total", "method")] for thing in group]
            for group in groups
        ]

    def _ranked(self, role: str) -> list[int]:
        return list(dict.fromkeys(place for group in self._candidates(role) for thing in group for place in thing))

    def filled(self, place: int) -> list[str]:
        return [cell for cell in self.sample(place) if cell not in NOTHING]

    def mostly(self, place: int, test: Callable[[str], object], share: float = 0.5) -> bool:
        filled = self.filled(place)
        return sum(bool(test(cell)) for cell in filled) > share * len(filled)

    def _fullest(self, role: str, groups: ColumnGroups, beside: Iterable[int] = ()) -> int | None:
        """Choose the best column by name, among those with over half as many cells filled as the fullest has."""
        places = [place for group in groups for thing in group for place in thing]
        most = max((len(self.filled(place)) for place in (*places, *beside)), default=0)
        for group in groups:
            full = [[i for i in thing if not most or 2 * len(self.filled(i)) > most] for thing in group]
            rivals = sorted(
                i for own in full for i in own if naming.plain(self.header[i]) == naming.plain(self.header[own[0]])
            )
            if any(self.sample(place) != self.sample(rivals[0]) for place in rivals) and role != "host":
                raise AmbiguousError(self.header, role, rivals)
            if rivals:
                return rivals[0]
        return None

    def _find_time(self) -> None:
        groups = self._candidates("time")
        first = {naming.split_unit(self.header[i])[0]: i for group in groups[:1] for thing in group for i in thing}
        if first.keys() == {"date", "time"} and sum(map(len, groups[0])) == 2:
            # A time that has its own date needs no other.
            has_dates = self.mostly(first["time"], lambda cell: len(cell) >= 10 and not _CLOCK.match(cell))
            self.places["time"] = [first["time"]] if has_dates else [first["date"], first["time"]]
        else:
            self._find("time", self._fullest("time", groups))

    def unused(self) -> list[int]:
        used = {place for own in self.places.values() for place in own}
        return [place for place in range(min(len(self.header), _MOST_SEARCHED)) if place not in used]

    def _verbs(self, *places: int) -> set[str]:
        return {verbs.verb_of(cell) for place in places for cell in set(self.sample(place))}

    def _find_method(self, file: int) -> None:
        """The method is found by what a column holds as well as by its name, so another name turns no filter off."""

        def has_verbs(place: int) -> bool:
            return any(map(verbs.is_known, self._verbs(place)))

        def is_all_verbs(place: int) -> bool:
            has_reads = any(map(verbs.is_read, self._verbs(place) - {"r"}))
            return has_reads and self.mostly(place, lambda cell: verbs.is_known(verbs.verb_of(cell)), 0.9)

        named = [place for place in self._ranked("method") if place != file or self.has_request_lines]
        self._find("method", next(chain(filter(has_verbs, named), filter(is_all_verbs, self.unused()), named), None))
        places = self.places.get("method", [])
        self.knows_method = self.has_request_lines or any(self._trusts_names or has_verbs(each) for each in places)

    def _find_status(self, beside_urls: bool) -> None:
        def has_codes(place: int) -> bool:
            return self._trusts_names or any(map(verbs.code_of, self.sample(place)))

        named = self._ranked("status")
        coded = [place for place in named if self.mostly(place, verbs.is_usual_code)]
        if beside_urls:
            unnamed = [place for place in self.unused() if not naming.has_a_role(self.header[place])]
            unnamed.sort(key=lambda place: bool(_OF_ANOTHER_HOP.search(self.header[place])))
            coded += filter(has_codes, named)
            coded += (place for place in unnamed if self.mostly(place, verbs.is_usual_code, 0.9))
        self._find("status", next(iter(coded), None))
        self.knows_status = any(map(has_codes, self.places.get("status", ())))

    def _find_duration(self) -> None:
        """Most servers log a response when it has ended. nginx and CloudFront write its seconds with a point.

        Apache's whole numbers are left aside, since its time is the request's start.
        """
        time = self.places.get("time", [])
        if time and not re.search(r"(?i)start|begin", self.header[time[-1]]):
            named = [place for place in self._ranked("duration") if place not in time]
            with_a_unit = (
                i for i in named if self.unit_of(i) or any(re.fullmatch(r"\d+\.\d+", cell) for cell in self.sample(i))
            )
            self._find("duration", next(with_a_unit, None))

    def _find_viewings(self) -> None:
        """A bare `duration` may be the title's own, so a start and a stop go before it."""

        def first_of(*roles: str) -> int | None:
            places = (place for role in roles for place in self._ranked(role) if place in self.unused())
            return next((place for place in places if not self.mostly(place, _FLAG.fullmatch, 0.99)), None)

        is_export = naming.is_export(tuple(self.header)) and not self.is_server_log
        if "stop" not in self.places:
            self._find("watched", first_of("watched"))
        if is_export and "watched" not in self.places:
            self._find("stop", first_of("stop"))
            self._find("watched", None if "stop" in self.places else first_of("lasted"))
        if "stop" in self.places and self.options.with_watched:
            self._find("time", None if len(self.places.get("time", ())) > 1 else first_of("start"))
            self._find("paused", next(iter(self._ranked("paused")), None))
        self._find("position", first_of("position"))
        self._find("extra", next(iter(self._ranked("extra")), None))

    def unit_of(self, place: int) -> str | None:
        """IIS writes `time-taken` in milliseconds, and only IIS has these other fields."""
        names = set(map(naming.plain, self.header))
        is_from_iis = not names.isdisjoint(("ssitename", "scsubstatus", "scwin32status"))
        return naming.split_unit(self.header[place])[1] or ("ms" if is_from_iis else None)

    def _find_users(self) -> None:
        """Take a user's own id, else the address that a proxy passed on, else the address that connected."""
        forwarded, addresses, groups = self._ranked("forwarded"), self._ranked("address"), self._candidates("user")
        if not addresses and not any(self.mostly(place, first_address) for place in self._ranked("user")):
            addresses = [place for place in self._ranked("host") if self._is_the_clients_host(place)][:1]
            self._taken.update(addresses)
        if "user" in self.options.columns:
            return
        groups = [[[place for place in thing if place not in addresses] for thing in group] for group in groups]
        own = self._fullest("user", groups, beside=addresses + forwarded)
        first = [] if own is None else [own]
        # A column named client may only hold the proxy's address.
        ranked = forwarded + first if any(self.mostly(i, first_address) for i in first) else first + forwarded
        if ranked := ranked + addresses:
            self.places["user"], self.other_users = ranked[:1], ranked[1:]
            self.forwarded = set(forwarded) - {ranked[-1]}

    def _is_the_clients_host(self, place: int) -> bool:
        """The common log format calls the client `host`, and so do tables that were made from it."""
        names, hosts = set(map(naming.plain, self.header)), set(self.filled(place))
        is_beside_ident = not names.isdisjoint(("logname", "ident", "identity", "rfc931", "authuser"))
        has_many = len(hosts) > _MOST_HOSTS and not any(map(self.filled, self._ranked("user")))
        return naming.plain(self.header[place]) == "host" and (
            is_beside_ident or has_many or len(set(filter(first_address, hosts))) > 1
        )
