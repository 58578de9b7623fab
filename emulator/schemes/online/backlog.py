"""Delivery by deadline, from caches that change while requests wait."""

from collections.abc import Callable

import numpy as np

from emulator.cache_id import CacheIds
from emulator.coding.rows import Array
from emulator.schemes.base import MOST_HELPED
from emulator.schemes.decentralized.deadline import Backlog
from emulator.schemes.groups import Groups
from emulator.schemes.online.scheme import Online


class ChangingBacklog(Backlog):
    """A round counts on what the caches hold now, and on what each request has had of its own file."""

    def __init__(self, scheme: Online, caches_of: Callable[[Array], CacheIds]) -> None:
        super().__init__(scheme, caches_of, within_uncoded=False)
        self._scheme = scheme
        self._had: dict[int, Array] = {}

    def remove(self, request: int) -> None:
        if request in self._file_of:
            super().remove(request)
            self._had.pop(request, None)

    def _in_reach(self, due: int) -> tuple[Array, Array]:
        """Also those who want a due file, however far behind they are. Without coding they would get it too."""
        requests, demands = super()._in_reach(due)
        if len(requests) == len(self._file_of):
            return requests, demands
        last, files = requests.item(-1), set(demands[:due].tolist())
        more = sorted(request for file in files for request in self._by_file[file] if request > last)[:MOST_HELPED]
        wanted = [self._file_of[request] for request in more]
        return np.append(requests, np.array(more, np.int64)), np.append(demands, np.array(wanted, np.int64))

    def _holdings(self, requests: Array, demands: Array) -> tuple[Groups, Array]:
        groups = self._scheme.groups(demands)
        holds = self._scheme.holds(self._caches_of(requests), groups.files)
        if had := {row: self._had[each] for row, each in enumerate(requests.tolist()) if each in self._had}:
            holds[list(had), groups.of[list(had)]] |= np.array(list(had.values()))
        return groups, holds

    def _remember(self, requests: Array, groups: Groups, own: Array, helped: Array) -> None:
        """Only for those that the round lists: an audit knows of a request no sooner."""
        self._had.update(zip(requests[helped].tolist(), own[helped], strict=True))
