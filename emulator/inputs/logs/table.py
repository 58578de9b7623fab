"""Logs whose rows are cells under named columns, and what is taken from a web server's."""

from collections.abc import Sequence
from itertools import compress
from operator import itemgetter

from emulator.errors import shown
from emulator.inputs.logs import columns as naming
from emulator.inputs.logs.columns import Columns
from emulator.inputs.logs.options import ROLES
from emulator.inputs.logs.source import LogRows, Reader

NOT_A_GET, NOT_SUCCESSFUL = "are not GET requests", "were not successful"
_KEY_JOINT = "+"


class TableReader(Reader):
    # Whether its files are URLs, whatever their column is called.
    is_web = False

    def use(self, header: Sequence[str], line: int, columns: Columns | None = None) -> None:
        """Take the rows from here on as having these columns."""
        options = self.source.options
        try:
            self._places = naming.named_columns(header, options) if columns is None else columns
        except naming.AmbiguousError as error:
            raise self.source.error(line, str(error)) from None
        beyond = [role for role, places in self._places.items() if header and max(places) >= len(header)]
        if missing := naming.lacking({r: p for r, p in self._places.items() if r not in beyond}, options):
            raise self.source.error(
                line,
                f"found no {' and no '.join(missing)} among {shown(', '.join(header))}; {naming.HOW}".replace(
                    "no a ", "no "
                ),
            )
        names = {
            role: [header[i] if header else f"column {i + 1}" for i in places] for role, places in self._places.items()
        }
        self.columns = {role: " + ".join(names[role]) for role in ROLES if role in names}
        self.has_sizes = "size" in self._places or naming.names_sizes(header, options)
        self.time_name = self.columns.get("time", "")
        self.unit = self.unit or naming.split_unit(self.time_name)[1]
        self._has_urls = self.is_web or naming.holds_urls(self.columns["file"])
        self._has_request_lines = naming.plain(self.columns["file"]) == "request"

    def take(self, lines: Sequence[int], rows: Sequence[Sequence[str]]) -> LogRows:
        """Rows with all their cells."""
        if self._has_urls:
            return self._successful_gets(lines, rows)
        return self._columns_of(lines, rows, self._column(rows, "file"))

    def _column(self, rows: Sequence[Sequence[str]], role: str) -> list[str]:
        cells = [list(map(itemgetter(place), rows)) for place in self._places[role]]
        if len(cells) == 1:
            return cells[0]
        if role == "time":
            return list(map(" ".join, zip(*(map(str.strip, column) for column in cells), strict=True)))
        # Escaped, so that 1+ with 2 is not 1 with +2.
        escaped = (
            [cell.strip().replace("\\", "\\\\").replace(_KEY_JOINT, "\\" + _KEY_JOINT) for cell in column]
            for column in cells
        )
        return [_KEY_JOINT.join(parts) if any(parts) else "" for parts in zip(*escaped, strict=True)]

    def _columns_of(self, lines: Sequence[int], rows: Sequence[Sequence[str]], files: list[str]) -> LogRows:
        times, users, sizes = (
            self._column(rows, role) if role in self._places else None for role in ("time", "user", "size")
        )
        return LogRows(lines, times, users, files, sizes if self.source.options.with_sizes else None)

    def _successful_gets(self, lines: Sequence[int], rows: Sequence[Sequence[str]]) -> LogRows:
        urls = self._column(rows, "file")
        methods = self._column(rows, "method") if "method" in self._places else ["GET"] * len(rows)
        if self._has_request_lines:
            words = [url.split() for url in urls]
            methods = [each[0] if len(each) > 1 else "" for each in words]
            urls = [
                " ".join(each[1:-1] if each[-1].startswith("HTTP/") else each[1:]) if each else "" for each in words
            ]
        statuses = self._column(rows, "status") if "status" in self._places else ["200"] * len(rows)
        gets = [method.strip().upper() == "GET" for method in methods]
        # A status that is no HTTP code, such as a cache's HIT, says nothing against the request.
        good = {status: not status.strip().isdecimal() or status.strip()[0] == "2" for status in set(statuses)}
        kept = [is_get and good[status] for is_get, status in zip(gets, statuses, strict=True)]
        self.left_out[NOT_A_GET] += len(rows) - sum(gets)
        self.left_out[NOT_SUCCESSFUL] += sum(gets) - sum(kept)
        if not self.source.options.keeps_query:
            urls = [url.partition("?")[0] for url in urls]
        elif "query" in self._places:
            queries = self._column(rows, "query")
            urls = [url if query in ("-", "") else f"{url}?{query}" for url, query in zip(urls, queries, strict=True)]
        return self._columns_of(list(compress(lines, kept)), list(compress(rows, kept)), list(compress(urls, kept)))
