"""From a planned round to the rounds that go out: who sends each packet, how fast, and who passes it on."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np

from emulator.coding.rows import Plan
from emulator.coding.usage import Usage
from emulator.kernels.arrays import Array
from emulator.request_table import RequestTable
from emulator.scheduling.rounds import Round
from emulator.schemes.base import BuiltScheme

_NO_TERMS = np.zeros(0, np.int64)


class Router(ABC):
    def __init__(self, scheme: BuiltScheme) -> None:
        self._scheme = scheme
        # This has, by serial and layer, the pieces that a request got from earlier rounds.
        self._had: dict[int, list[Array]] = {}

    @abstractmethod
    def rounds(self, planned: Round, requests: RequestTable) -> list[Round]:
        """Return the rounds that a planned one goes out as, in the order in which they are sent."""

    def forget(self, serial: int) -> None:
        self._had.pop(serial, None)

    def _trimmed(self, plans: Iterable[Plan]) -> list[Plan]:
        return [grid.trim(plan) for grid, plan in zip(self._scheme.grids, plans, strict=True)]

    def _packets_used(self, planned: Round, plans: list[Plan], requests: RequestTable) -> Iterator[list[Array]]:
        """Yield the packets that each helped request decodes from, by layer. `plans` must have no empty pieces."""
        usages, files = list(map(Usage, plans, self._scheme.grids)), np.unique(requests.file[planned.helped])
        for serial, cache, is_complete in zip(
            planned.helped.tolist(), requests.caches(planned.helped), planned.complete.tolist(), strict=True
        ):
            entries = self._trimmed(map(Plan, self._scheme.entries_for(cache, files)))
            earlier, file = self._had.pop(serial, [_NO_TERMS] * len(plans)), requests.file.item(serial)
            uses = [
                usage.of(own.xors, had, file, is_complete)
                for usage, own, had in zip(usages, entries, earlier, strict=True)
            ]
            if not is_complete:
                self._had[serial] = [use.pieces for use in uses]
            yield [use.packets for use in uses]
