"""A file's id in a web log. Where the log has several hosts, the host is part of it."""

import re
from functools import lru_cache

from emulator.errors import some_of
from emulator.inputs.logs.roles import NOTHING

_WHOLE_URL = re.compile(r"([a-zA-Z]{2,8}://)([^/?]*)(.*)", re.DOTALL)
# This parts a host from a path, in the ids of all hosts but the first.
_JOINT = "\1"


class Hosts:
    """Only a log's end shows whether it has several hosts. Until then, the first host's files go by their paths.

    So a whole URL and a bare path are one file, as they must be: HAProxy logs the one for HTTP/2, and else the other.
    """

    def __init__(self) -> None:
        self._named: dict[str, None] = {}
        self._first = ""
        # This has the first spelling of each host in a whole URL, so that http and https name one file.
        self._origins: dict[str, str] = {}
        self._has_paths = self._lacks_hosts = False

    def key(self, host: str, url: str, by_host: bool) -> str:
        if not url.startswith("/") and (whole := _WHOLE_URL.fullmatch(url)):
            host, url = _tidy(whole[2]) * by_host, whole[3] or "/"
            self._origins.setdefault(host, whole[1] + whole[2])
        else:
            host, self._has_paths = _tidy(host), True
        if not host:
            self._lacks_hosts = True
            return url
        self._first = self._first or host
        self._named[host] = None
        return url if host == self._first else host + _JOINT + url

    def ids(self, keys: list[str]) -> list[str]:
        """Where every row has a whole URL, so has every id. Paths get a host only if there are several."""
        has_whole_urls = bool(self._named) and not (self._has_paths or self._lacks_hosts)
        if len(self._named) < 2 and not has_whole_urls:
            return keys
        # Beside whole URLs, the first host is only a guess for bare paths, so their ids do not show it.
        first, found = "" if self._origins and self._lacks_hosts else self._first, []
        for key in keys:
            host, _, path = key.partition(_JOINT) if _JOINT in key else (first, "", key)
            found.append(
                self._origins[host] + path if has_whole_urls else f"{host}/{path.removeprefix('/')}" if host else path
            )
        return found

    def notes(self) -> list[str]:
        if len(self._named) < 2 or not self._has_paths:
            return []
        return [
            f"The log has {len(self._named):,} hosts ({some_of(list(self._named))}), so the host is part of each "
            f"file's id{', and a row that names none is taken to be for the first' * self._lacks_hosts}. "
            "If they serve the same files, add host=none to trace_columns."
        ]


@lru_cache(maxsize=1024)
def _tidy(host: str) -> str:
    """nginx calls a server that answers to any name `_`."""
    if (host := host.strip()) in NOTHING or host == "_":
        return ""
    return host.lower().removesuffix(":80").removesuffix(":443").removesuffix(".")
