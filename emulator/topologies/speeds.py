"""The single link, on which each user may have a speed of its own."""

import numpy as np

from emulator.cache_id import owner_of_seed
from emulator.kernels.arrays import Array
from emulator.links.simulated.wiring import Wiring
from emulator.request_table import RequestTable
from emulator.scheduling.rounds import Round, Route
from emulator.scheduling.routing import Router
from emulator.schemes.base import BuiltScheme
from emulator.topologies.base import Topology


class UnequalSpeeds(Topology):
    def __init__(self, speeds: Array) -> None:
        super().__init__(len(speeds), 0, len(speeds))
        self._speeds = speeds

    @property
    def wiring(self) -> Wiring:
        return Wiring(self.users, speeds=self._speeds)

    def router(self, scheme: BuiltScheme) -> Router:
        return _BySpeed(scheme, self._speeds)


class _BySpeed(Router):
    """A packet goes at the speed of the slowest user who decodes from it. Each speed has a round, the slowest first."""

    def __init__(self, scheme: BuiltScheme, speeds: Array) -> None:
        super().__init__(scheme)
        self._speeds = speeds

    def rounds(self, planned: Round, requests: RequestTable) -> list[Round]:
        speeds = self._speeds[owner_of_seed(requests.user_seed[planned.helped])]
        if planned.from_cache or (planned.complete.all() and speeds.min() == speeds.max()):
            for serial in planned.completed:
                self.forget(serial)
            return [planned._replace(route=Route(speed=float(speeds.min())))]
        plans = self._trimmed(planned.plans)
        used = list(self._packets_used(planned, plans, requests))
        sent_at = [np.full(plan.packets, speeds.max()) for plan in plans]
        for position in np.argsort(-speeds).tolist():
            for own, packets in zip(sent_at, used[position], strict=True):
                own[packets] = speeds[position]
        # This has, by speed, the requests that its round lists, and whether it completes them.
        listed: dict[float, list[tuple[int, bool]]] = {speed: [] for own in sent_at for speed in set(own.tolist())}
        for serial, is_complete, speed, layers in zip(
            planned.helped.tolist(), planned.complete.tolist(), speeds.tolist(), used, strict=True
        ):
            heard = {each for own, packets in zip(sent_at, layers, strict=True) for each in set(own[packets].tolist())}
            last = max(heard, default=speed)
            for each in heard or [speed] * is_complete:
                listed.setdefault(each, []).append((serial, is_complete and each == last))
        return [
            Round(
                [plan.only(own == speed) for plan, own in zip(plans, sent_at, strict=True)],
                np.array([serial for serial, _ in listings], np.int64),
                np.array([is_last for _, is_last in listings], np.bool_),
                route=Route(speed=speed),
            )
            for speed, listings in sorted(listed.items())
        ]
