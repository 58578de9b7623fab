"""Which column has each role. `trace_columns` goes first, then the names, and a sample of the rows settles the rest."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache

from emulator.inputs.logs import columns as naming
from emulator.inputs.logs import verbs
from emulator.inputs.logs.addresses import first_address
from emulator.inputs.logs.columns import AmbiguousError, Candidates, Columns
from emulator.inputs.logs.options import Options
from emulator.inputs.logs.products import Product, product_of

# A column's cells in some rows, by its place.
Cells = Callable[[int], Sequence[str]]

NOTHING = frozenset(("", "-", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "\\N"))
REQUEST_LINE = re.compile(r"[A-Z]{3,} \S.* HTTP/|[A-Z]{3,} /")
_MOST_SEARCHED = 200
# One server has few names, and many clients.
_MOST_HOSTS = 50
_LIKE_A_USER = re.compile(r"(?i)user|client|addr|host|ip\b|forward|login|session|device|cookie|extra")
_OF_ANOTHER_HOP = re.compile(r"(?i)upstream|origin|backend|target|cache")


def named_roles(header: Sequence[str], options: Options) -> set[str]:
    """Those for which the header has some column, whatever the rows hold."""
    product = product_of(header)
    unasked = [role for role in ("time", "user", "address", "file", "size") if role not in options.columns]
    named = {role for role in unasked if product.candidates(header, role) or naming.candidates(header, role)}
    return named | naming.given_columns(header, options).keys()


def least_width(header: Sequence[str], options: Options) -> int:
    """The cells that a row needs for its time and its file."""
    given = naming.given_columns(header, options)

    def last_place(role: str) -> int:
        groups = product_of(header).candidates(header, role) + naming.candidates(header, role)
        return max(given.get(role) or [thing[0] for group in groups[:1] for thing in group] or [0])

    return 1 + max(last_place("time"), last_place("file"))


class Roles:
    """`places` has each role's column, or several that are joined.

    Where a row's user is missing, `other_users` stand in, in turn. Of the columns that are `forwarded`, only an address
    counts, since a visitor can put anything there.
    """

    def __init__(self, header: Sequence[str], sample: Cells, options: Options, product: Product) -> None:
        self.header, self.product, self._options = header, product, options
        self._sample: Cells = cache(lambda place: [cell.strip() for cell in sample(place)])
        self.places: Columns = naming.given_columns(header, options)
        self.other_users: list[int] = []
        self.forwarded: set[int] = set()
        self._taken = {i for role, own in self.places.items() if role == "time" or len(own) == 1 for i in own}
        self._find_time()
        self._find("file", self._fullest("file", self._candidates("file")))
        self.has_sizes = "size" in self.places or bool(self._candidates("size"))
        self._find("total", next(iter(self._ranked("total")), None))
        if options.with_sizes:
            self._find("size", self._fullest("size", self._candidates("size")))
        self._find_filters()
        self._find_users()
        if self.has_urls:
            self._find("host", self._fullest("host", self._candidates("host")))
            self._find("query", next(iter(self._ranked("query")), None))

    @property
    def is_a_servers(self) -> bool:
        return self.has_urls or self.knows_status

    def could_hold_users(self) -> list[str]:
        """The other columns that vary, the likeliest first."""
        used = {place for own in self.places.values() for place in own}
        names = {place: self.header[place] for place in self._all() if place not in used}
        names = {place: name for place, name in names.items() if len(set(self._sample(place))) > 1}
        ranked = sorted(names, key=lambda i: (not self._mostly(i, first_address), not _LIKE_A_USER.search(names[i])))
        return [names[place] for place in ranked]

    def _find(self, role: str, place: int | None) -> None:
        if place is not None and role not in self._options.columns:
            self.places[role] = [place]

    def _candidates(self, role: str) -> Candidates:
        if role in self._options.columns:
            return []
        groups = self.product.candidates(self.header, role) + naming.candidates(self.header, role)
        return [
            [[i for i in thing if i not in self._taken or role in ("total", "method")] for thing in group]
            for group in groups
        ]

    def _ranked(self, role: str) -> list[int]:
        return list(dict.fromkeys(place for group in self._candidates(role) for thing in group for place in thing))

    def _all(self) -> range:
        return range(min(len(self.header), _MOST_SEARCHED))

    def _filled(self, place: int) -> list[str]:
        return [cell for cell in self._sample(place) if cell not in NOTHING]

    def _mostly(self, place: int, test: Callable[[str], object], share: float = 0.5) -> bool:
        filled = self._filled(place)
        return sum(bool(test(cell)) for cell in filled) > share * len(filled)

    def _fullest(self, role: str, groups: Candidates, beside: Iterable[int] = ()) -> int | None:
        """The best by name, among the columns with over half as many cells filled as the fullest has."""
        places = [place for group in groups for thing in group for place in thing]
        most = max((len(self._filled(place)) for place in (*places, *beside)), default=0)
        for group in groups:
            full = [[i for i in thing if not most or 2 * len(self._filled(i)) > most] for thing in group]
            rivals = sorted(
                i for own in full for i in own if naming.plain(self.header[i]) == naming.plain(self.header[own[0]])
            )
            if any(self._sample(place) != self._sample(rivals[0]) for place in rivals) and role != "host":
                raise AmbiguousError(self.header, role, rivals)
            if rivals:
                return rivals[0]
        return None

    def _find_time(self) -> None:
        groups = self._candidates("time")
        first = {naming.split_unit(self.header[i])[0]: i for group in groups[:1] for thing in group for i in thing}
        if first.keys() == {"date", "time"} and sum(map(len, groups[0])) == 2:
            self.places["time"] = [first["date"], first["time"]]
        else:
            self._find("time", self._fullest("time", groups))

    def _find_filters(self) -> None:
        """A method and a status are told by what they hold as well, so that another name turns no filter off."""
        file = self.places.get("file", [0])[-1]
        self.has_request_lines = naming.plain(self.header[file]) == "request" or self._mostly(file, REQUEST_LINE.match)
        is_of_the_web = self.has_request_lines or naming.holds_urls(self.header[file]) or bool(self.product.title)
        self.like_urls = self._mostly(file, re.compile(r"/|https?://").match)
        others = [place for place in self._all() if not any(place in own for own in self.places.values())]

        def has_verbs(place: int) -> bool:
            return any(map(verbs.is_known, map(verbs.verb_of, set(self._sample(place)))))

        def is_all_verbs(place: int) -> bool:
            found = set(map(verbs.verb_of, set(self._sample(place)))) - {"r"}
            return any(map(verbs.is_read, found)) and self._mostly(
                place, lambda c: verbs.is_known(verbs.verb_of(c)), 0.9
            )

        named = [place for place in self._ranked("method") if place != file or self.has_request_lines]
        self._find("method", next(filter(has_verbs, named), None))
        if "method" not in self.places:
            self._find("method", next(filter(is_all_verbs, others), named[0] if named else None))
        self.knows_method = any(map(has_verbs, self.places.get("method", ()))) or self.has_request_lines

        coded = [place for place in self._ranked("status") if self._mostly(place, verbs.is_usual_code)]
        if is_of_the_web or self.like_urls:
            coded += [place for place in self._ranked("status") if any(map(verbs.code_of, self._sample(place)))]
            unnamed = [place for place in others if not naming.has_a_role(self.header[place])]
            unnamed.sort(key=lambda place: bool(_OF_ANOTHER_HOP.search(self.header[place])))
            coded += [place for place in unnamed if self._mostly(place, verbs.is_usual_code, 0.9)]
        self._find("status", next(iter(coded), None))
        self.knows_status = any(any(map(verbs.code_of, self._sample(i))) for i in self.places.get("status", ()))
        # A file system's trace has paths too, but reads them.
        has_gets = any("get" in map(verbs.verb_of, self._sample(place)) for place in self.places.get("method", ()))
        self.has_urls = is_of_the_web or (self.like_urls and (has_gets or self.knows_status))

    def _find_users(self) -> None:
        """A user's own id, else the address that a proxy passed on, else the address that connected."""
        forwarded, addresses, groups = self._ranked("forwarded"), self._ranked("address"), self._candidates("user")
        if not addresses and not any(self._mostly(place, first_address) for place in self._ranked("user")):
            addresses = [place for place in self._ranked("host") if self._is_the_clients_host(place)][:1]
            self._taken.update(addresses)
        if "user" in self._options.columns:
            return
        groups = [[[place for place in thing if place not in addresses] for thing in group] for group in groups]
        own = self._fullest("user", groups, beside=addresses + forwarded)
        first = [] if own is None else [own]
        # A column named client may only hold the proxy's address.
        ranked = forwarded + first if any(self._mostly(i, first_address) for i in first) else first + forwarded
        if ranked := ranked + addresses:
            self.places["user"], self.other_users, self.forwarded = (
                ranked[:1],
                ranked[1:],
                set(forwarded) - {ranked[-1]},
            )

    def _is_the_clients_host(self, place: int) -> bool:
        """The common log format calls the client `host`, and so do tables that were made from it."""
        names, hosts = set(map(naming.plain, self.header)), set(self._filled(place))
        is_beside_ident = not names.isdisjoint(("logname", "ident", "identity", "rfc931", "authuser"))
        has_many = len(hosts) > _MOST_HOSTS and not any(map(self._filled, self._ranked("user")))
        return naming.plain(self.header[place]) == "host" and (
            is_beside_ident or has_many or len(set(filter(first_address, hosts))) > 1
        )
