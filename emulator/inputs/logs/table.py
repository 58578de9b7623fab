"""Logs whose rows are cells under named columns: which rows are requests, and who asks for what in them."""

import re
from collections.abc import Sequence
from itertools import compress, repeat
from operator import itemgetter

import numpy as np

from emulator.errors import shown
from emulator.inputs.logs import columns as naming
from emulator.inputs.logs import doubts, verbs
from emulator.inputs.logs.addresses import first_address, without_port
from emulator.inputs.logs.losses import EXTRAS, NO_REQUEST, NOT_A_GET, NOT_A_READ, NOT_SUCCESSFUL
from emulator.inputs.logs.options import NO_COLUMN, ROLES, VIEWING_ROLES
from emulator.inputs.logs.products import NO_PRODUCT, product_of
from emulator.inputs.logs.roles import NOTHING, Cells, Roles, likeliest_place, named_roles
from emulator.inputs.logs.source import LogRows, Reader, per_cell
from emulator.inputs.logs.times import UNITS
from emulator.inputs.segment_names import has_a_segments_ending
from emulator.kernels.arrays import Array

LEFT_OFF = "rows leave off their last cells, which were taken as empty"
# Each header's roles hold a sample of rows, and JSON can have other keys in every part.
_MOST_HEADERS = 8
_KEY_JOINT = "+"
_URL_START = re.compile(r"/|\w+://")
_TOTAL = re.compile(r"(?:bytes[ =]\d+-\d+/)?(\d{1,12})(?:\.0*)?")
_DURATION = re.compile(r" *\d{1,12}(?:\.\d*)?(?:[eE]-\d\d?)? *")
_OPERATIONS = ("op", "operation", "opcode", "optype", "rw")


def cells_of(rows: Sequence[Sequence[str]]) -> Cells:
    return lambda place: list(map(itemgetter(place), rows))


class TableReader(Reader):
    # The format itself says this of its columns.
    product = NO_PRODUCT
    # A row with no file may be a record of something else, as a server's own messages are.
    has_other_records = False
    _roles: Roles | None = None

    def use(self, header: Sequence[str], line: int) -> None:
        self._header, self._header_line, self._roles = tuple(header), line, None
        options = self.source.options
        try:
            given = naming.given_columns(header, options)
        except naming.AmbiguousError as error:
            raise self.source.error(line, str(error)) from None
        beyond = {role for role, places in given.items() if max(places) >= len(header)}
        if missing := naming.lacking(named_roles(header, options) - beyond, options):
            words = f"found no {' and no '.join(missing)} among {shown(', '.join(header))}; {naming.HOW}"
            raise self.source.error(line, words.replace("no a ", "no "))
        self.least = 1 + max(likeliest_place(header, options, role) or 0 for role in ("time", "file"))

    def roles(self, sample: Cells) -> Roles:
        if self._roles:
            return self._roles
        known, header = self.source.shared.roles, self._header
        if header not in known:
            if len(known) == _MOST_HEADERS:
                known.clear()
            product = product_of(header) if self.product is NO_PRODUCT else self.product
            try:
                found = Roles(header, sample, self.source.options, product)
            except naming.AmbiguousError as error:
                raise self.source.error(self._header_line, str(error)) from None
            if missing := naming.lacking(list(found.places), self.source.options):
                raise self.source.error(
                    self._header_line, f"trace_columns leaves no column for {missing[0]}; {naming.HOW}"
                )
            if words := doubts.refusal(found):
                raise self.source.error(self._header_line, words)
            known[header] = found
        roles = self._roles = known[header]
        names = {role: " + ".join(header[place] for place in places) for role, places in roles.places.items()}
        unlisted = ("user", "host", *(() if roles.options.with_watched else VIEWING_ROLES))
        self.columns = {role: names[role] for role in ROLES if role in names and role not in unlisted} | self.columns
        if self.product is NO_PRODUCT and roles.product.title not in self.title:
            self.title += f" from {roles.product.title}"
        self.unit = self.unit or naming.split_unit(names.get("time", ""))[1]
        self.size_unit = naming.bytes_in_unit(names.get("size", ""))
        self.has_sizes, self.is_server_log = roles.has_sizes, self.is_server_log or roles.is_server_log
        return roles

    def take(self, lines: Sequence[int], cells: Cells, days: Array | None = None) -> LogRows:
        if not lines:
            return LogRows(lines, None, None, [], None)
        roles, with_sizes = self.roles(cells), self.source.options.with_sizes
        outcomes = self._outcomes(roles, len(lines), cells)
        if not (kept := outcomes != verbs.FAILED).all():
            marks, all_cells = kept.tolist(), cells
            lines, cells = list(compress(lines, marks)), lambda place: list(compress(all_cells(place), marks))
        is_range = outcomes[kept] == verbs.RANGE
        files = self._files(roles, cells)
        if roles.options.with_watched:  # ffmpeg asks for each segment as a range, and may do so again after a jump.
            is_range &= ~np.array(per_cell(files, has_a_segments_ending), np.bool_)
        has_totals = with_sizes and "total" in roles.places and is_range.any()
        watched, stops, paused, positions = (
            _column(roles, role, cells) if role in self.columns else None for role in VIEWING_ROLES
        )
        return LogRows(
            lines,
            _column(roles, "time", cells) if "time" in roles.places else None,
            self._users(roles, cells) if "user" in roles.places else None,
            files,
            _column(roles, "size", cells) if with_sizes else None,
            is_range if is_range.any() else None,
            np.array(per_cell(_column(roles, "total", cells), _total)) if has_totals else None,
            None if days is None else days[kept],
            _durations(roles, cells) if "duration" in roles.places else None,
            _column(roles, "count", cells) if "count" in roles.places else None,
            watched,
            stops,
            paused,
            positions,
        )

    def _outcomes(self, roles: Roles, count: int, cells: Cells) -> Array:
        """Each row that is left out is counted under the first cause that it has."""
        outcomes, reads = np.full(count, verbs.WHOLE), self.source.options.reads

        def keep(passing: Sequence[bool] | Array, cause: str) -> None:
            failing = ~np.asarray(passing, bool) & (outcomes != verbs.FAILED)
            self.source.leave_out(cause, int(failing.sum()))
            outcomes[failing] = verbs.FAILED

        def is_read(cell: str) -> bool:
            verb = verbs.verb_of(cell)
            if reads:
                return verbs.is_among(cell, reads)
            # A column that is named request may hold the URL alone.
            return verbs.is_read(verb) or (roles.has_urls and _URL_START.match(verb) is not None)

        if self.has_other_records and roles.is_server_log:
            keep(per_cell(_column(roles, "file", cells), bool), NO_REQUEST)
        if "method" in roles.places and (roles.knows_method or reads):
            cause = NOT_A_GET if roles.has_urls and not reads else NOT_A_READ
            keep(per_cell(_column(roles, "method", cells), is_read), cause)
        if roles.product.only:
            name, pattern = roles.product.only
            place = list(map(naming.plain, roles.header)).index(name)
            keep(per_cell(cells(place), lambda cell: bool(re.search(pattern, cell))), NO_REQUEST)
        if "extra" in roles.places:
            keep(per_cell(_column(roles, "extra", cells), lambda cell: cell.strip() in NOTHING), EXTRAS)
        if roles.knows_status:
            answers = np.array(per_cell(_column(roles, "status", cells), verbs.outcome))
            keep(answers != verbs.FAILED, NOT_SUCCESSFUL)
            outcomes = np.maximum(outcomes, answers)
        return outcomes

    def _users(self, roles: Roles, cells: Cells) -> Sequence[str]:
        """Take each row's user from the first column that names one. An address is the same user from any port."""
        users: Sequence[str] = []
        for places in [roles.places["user"], *([place] for place in roles.other_users)]:
            own = _joined([cells(place) for place in places])
            if places[0] in roles.forwarded:
                own = per_cell(own, first_address)
            elif len(places) == 1 and (":" in (together := "".join(own)) or "," in together):
                own = per_cell(own, without_port if roles.has_urls else lambda cell: first_address(cell) or cell)
            name = " + ".join(roles.header[place] for place in places)
            merged = [b if a.strip() in NOTHING else a for a, b in zip(users, own, strict=True)] if users else own
            if merged != users and not NOTHING.issuperset(merged):
                used = self.columns["user"].split(" or ") if "user" in self.columns else []
                self.columns["user"] = " or ".join(dict.fromkeys([*used, name]))
            users = merged
            if roles.other_users and NOTHING.isdisjoint(map(str.strip, set(users))):
                break
        return users

    def _files(self, roles: Roles, cells: Cells) -> Sequence[str]:
        """Columns that `trace_columns` joins are the id as they stand."""
        if len(roles.places["file"]) > 1 or not (roles.has_urls or "host" in roles.places):
            return _column(roles, "file", cells)
        options, key = self.source.options, self.source.shared.hosts.key
        urls, by_host = _column(roles, "file", cells), options.columns.get("host", "").lower() != NO_COLUMN
        hosts = _column(roles, "host", cells) if "host" in roles.places else repeat("")
        if "host" in roles.places and "host" not in self.columns and not NOTHING.issuperset(hosts):
            self.columns["host"] = " + ".join(roles.header[place] for place in roles.places["host"])
        queries = _column(roles, "query", cells) if options.keeps_query and "query" in roles.places else repeat("")

        def file_of(row: tuple[str, str, str]) -> str:
            written, host, query = row
            url = _url_in(written) if roles.has_request_lines else written.strip()
            if roles.has_urls and not options.keeps_query:
                url = url.partition("?")[0]
            elif query not in ("", "-") and "?" not in url:
                url += "?" + query.removeprefix("?")
            return written.strip() and key(host, url or "/", by_host)

        return per_cell(list(zip(urls, hosts, queries, strict=False)), file_of)

    def notes(self) -> list[str]:
        return self._on_filters(self._roles) + doubts.notes(self._roles) if self._roles else []

    def _on_filters(self, roles: Roles) -> list[str]:
        knows_method = roles.knows_method or bool(self.source.options.reads)
        if roles.has_urls or (roles.like_urls and not knows_method):
            missing = [role for role, known in (("method", knows_method), ("status", roles.knows_status)) if not known]
            if not missing:
                return []
            entries = " and ".join(f"{role}=" for role in missing)
            return [
                f"The log's URLs were not filtered by {' or '.join(missing)}, since no column for that was found, so "
                f"some requests may not be successful GETs. Add {entries} to trace_columns if it has one."
            ]
        name = self.columns.get("method", "")
        if knows_method or not (naming.plain(name) in _OPERATIONS or "method" in self.source.options.columns):
            return []
        return [
            f"The column {shown(name)} has no word for a read that ccemu knows, so every row counts as a request. "
            "Add reads=VALUE to trace_columns to keep only the reads."
        ]

    def could_hold_users(self) -> list[str]:
        return doubts.could_hold_users(self._roles) if self._roles else []


def _column(roles: Roles, role: str, cells: Cells) -> Sequence[str]:
    columns = [cells(place) for place in roles.places[role]]
    if role == "time" and len(columns) > 1:
        return list(map(" ".join, zip(*(map(str.strip, column) for column in columns), strict=True)))
    return _joined(columns)


def _durations(roles: Roles, cells: Cells) -> Array:
    """A response with no duration that can be read is taken to have had none."""
    numbers = per_cell(
        _column(roles, "duration", cells), lambda cell: float(cell) if _DURATION.fullmatch(cell) else 0.0
    )
    return np.multiply(numbers, float(UNITS[roles.unit_of(roles.places["duration"][0]) or "s"]))


def _joined(columns: list[Sequence[str]]) -> Sequence[str]:
    if len(columns) == 1:
        return columns[0]
    # Cells are escaped, so that 1+ with 2 is not 1 with +2.
    escaped = (
        [cell.strip().replace("\\", "\\\\").replace(_KEY_JOINT, "\\" + _KEY_JOINT) for cell in column]
        for column in columns
    )
    return [_KEY_JOINT.join(parts) if any(parts) else "" for parts in zip(*escaped, strict=True)]


def _url_in(request: str) -> str:
    """Return the URL of a request such as `GET /a b HTTP/1.1`, with or without its first and last words."""
    words = [word for word in request.split(" ") if word]
    words = words[:-1] if len(words) > 1 and words[-1].startswith("HTTP/") else words
    return " ".join(words if words and _URL_START.match(words[0]) else words[1:])


def _total(cell: str) -> int:
    """Return the file's size from a Content-Range or a size, or 0 if the log does not say."""
    return int(total[1]) if (total := _TOTAL.fullmatch(cell.strip())) else 0
