"""A file's id in a web log. Where the log has several hosts, the host is part of it."""

import re
from functools import lru_cache

from emulator.errors import some_of
from emulator.inputs.logs.roles import NOTHING

_WHOLE_URL = re.compile(r"([a-zA-Z]{2,8}://)([^/?]*)(.*)", re.DOTALL)
# This parts a host from a path, in the ids of all hosts but the first.
_JOINT = "\1"


class Hosts:
    """Only a log's end shows whether it has several hosts. Until then, the first host's files go by their paths."""

    def __init__(self) -> None:
        self._named: dict[str, None] = {}
        self._first = ""
        self._origins: dict[str, str] = {}

    def key(self, host: str, url: str, by_host: bool) -> str:
        """A whole URL keeps the first spelling of its host, so that http and https name one file."""
        if not url.startswith("/") and (whole := _WHOLE_URL.fullmatch(url)):
            origin = self._origins.setdefault(_tidy(whole[2]), whole[1] + whole[2])
            return origin + whole[3] if by_host else whole[3] or "/"
        if not (host := _tidy(host)):
            return url
        self._first = self._first or host
        self._named[host] = None
        return url if host == self._first else host + _JOINT + url

    def ids(self, keys: list[str]) -> list[str]:
        if len(self._named) < 2:
            return keys
        found = []
        for key in keys:
            host, _, path = key.partition(_JOINT) if _JOINT in key else (self._first, "", key)
            found.append(key if _WHOLE_URL.fullmatch(key) else f"{host}/{path.removeprefix('/')}")
        return found

    def notes(self) -> list[str]:
        if len(self._named) < 2:
            return []
        return [
            f"The log has {len(self._named):,} hosts ({some_of(list(self._named))}), so the host is part of each "
            "file's id. If they serve the same files, add host=none to trace_columns."
        ]


@lru_cache(maxsize=1024)
def _tidy(host: str) -> str:
    """nginx calls a server that answers to any name `_`."""
    if (host := host.strip()) in NOTHING or host == "_":
        return ""
    return host.lower().removesuffix(":80").removesuffix(":443").removesuffix(".")
