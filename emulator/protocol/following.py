"""The two policies for caches that follow the demand.

When a request is due, its file goes out plain if no cache holds any of it, or if some caches are to take more of it.
That serves all who wait for it, and the round carries the caches' update. The policy then codes what is still due.
"""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from emulator.cache_id import CacheId
from emulator.coding.update import Versioning
from emulator.protocol.policy import Batch, Deadline, HoldRule, Policy, Round
from emulator.protocol.request_table import RequestTable
from emulator.schemes.decentralized.deadline import Backlog
from emulator.schemes.online.backlog import ChangingBacklog
from emulator.schemes.online.scheme import Online


class Following(Policy):
    _scheme: Online

    def __init__(self, scheme: Online, requests: RequestTable, rule: HoldRule) -> None:
        super().__init__(scheme, requests, rule)
        # The waiting requests for each file, each with whether it may be coded.
        self._by_file: dict[int, dict[int, bool]] = {}
        self._again: dict[int, None] = {}

    @abstractmethod
    def _falling_due(self, now: float, everyone: bool) -> list[int]: ...

    @abstractmethod
    def _coded(self, now: float, everyone: bool) -> Iterator[Round]: ...

    def add(self, serial: int, cache: CacheId, file: int) -> None:
        self._scheme.note(self._requests.received_at.item(serial), cache, file)
        super().add(serial, cache, file)
        if serial in self.waiting:
            self._by_file.setdefault(file, {})[serial] = True
            if not self._scheme.may_code(cache, file):
                self._keep_plain(serial)

    def remove(self, serial: int) -> None:
        super().remove(serial)
        self._again.pop(serial, None)

    def lose(self, cache: CacheId, serials: list[int]) -> None:
        """This cache can no longer be counted on. Its open requests get their files plain, even if served before."""
        self._scheme.lose(cache)
        for serial in serials:
            if serial in self.waiting:
                self._keep_plain(serial)
            else:
                self.remove(serial)
                self._again[serial] = None

    def serve(self, now: float, everyone: bool) -> Iterator[Round]:
        if self._again:
            again, self._again = list(self._again), {}
            yield self._plain_round(again, Versioning(0))
        for each in super().serve(now, everyone):
            yield from self._by_version(each) if each.from_cache else [each]

    def _by_version(self, hits: Round) -> Iterator[Round]:
        """A file that was just sent may still be on its way to the cache. The other hits must not wait for it."""
        files = self._requests.file[hits.helped].tolist()
        needs = np.array(list(map(self._scheme.covered_since, self._requests.caches(hits.helped), files)))
        for version in sorted(set(needs.tolist())):
            own = needs == version
            yield hits._replace(helped=hits.helped[own], complete=hits.complete[own], versioning=Versioning(version))

    def _due(self, now: float, everyone: bool) -> Iterator[Round]:
        files = dict.fromkeys(map(self._requests.file.item, self._falling_due(now, everyone)))
        waiting = {serial: may_code for file in files for serial, may_code in self._by_file[file].items()}
        serials = np.array(list(waiting))
        is_plain, versioning = self._scheme.to_send_plain(
            self._requests.caches(serials), self._requests.file[serials], np.array(list(waiting.values()))
        )
        if plain := serials[is_plain].tolist():
            for serial in plain:
                self._release(serial)
            yield self._plain_round(plain, versioning)
        if not is_plain.all():
            for each in self._coded(now, everyone):
                yield each._replace(versioning=self._scheme.for_coded(each.plans[0]))

    def _plain_round(self, serials: list[int], versioning: Versioning) -> Round:
        plan = self._scheme.plain(self._requests.file[serials])
        return Round([plan], np.array(serials), np.ones(len(serials), np.bool_), versioning=versioning)

    def _keep_plain(self, serial: int) -> None:
        self._by_file[self._requests.file.item(serial)][serial] = False

    def _release(self, serial: int) -> None:
        super()._release(serial)
        file = self._requests.file.item(serial)
        del self._by_file[file][serial]
        if not self._by_file[file]:
            del self._by_file[file]


class FollowingBatch(Following, Batch):
    """Only what may be coded joins the batch. Any other miss opens a window for its file, as a plain cache's would."""

    def __init__(self, scheme: Online, requests: RequestTable, rule: HoldRule) -> None:
        super().__init__(scheme, requests, rule)
        self._batch: dict[int, None] = {}

    @property
    def deadline(self) -> float | None:
        for oldest in self.waiting.values():
            return (min(oldest, self._opened_at) if self._batch else oldest) + self._max_wait
        return None

    def _hold(self, serial: int, file: int) -> None:
        Policy._hold(self, serial, file)
        if not self._batch:
            self._opened_at = self.waiting[serial]
        self._batch[serial] = None

    def _falling_due(self, now: float, everyone: bool) -> list[int]:
        is_over = everyone or now >= self._opened_at + self._max_wait
        return [*self._overdue(now, everyone), *(self._batch if is_over else ())]

    def _coded(self, now: float, everyone: bool) -> Iterator[Round]:
        batch = list(self._batch)
        for serial in batch:
            self._release(serial)
        return self._rounds(np.array(batch))

    def _keep_plain(self, serial: int) -> None:
        super()._keep_plain(serial)
        self._batch.pop(serial, None)

    def _release(self, serial: int) -> None:
        super()._release(serial)
        self._batch.pop(serial, None)


class FollowingDeadline(Following, Deadline):
    def _new_backlog(self) -> Backlog:
        return ChangingBacklog(self._scheme, self._requests.caches)

    def _falling_due(self, now: float, everyone: bool) -> list[int]:
        return self._overdue(now, everyone)

    def _coded(self, now: float, everyone: bool) -> Iterator[Round]:
        return Deadline._due(self, now, everyone)

    def _keep_plain(self, serial: int) -> None:
        super()._keep_plain(serial)
        self._backlog.remove(serial)
